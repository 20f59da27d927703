"""Every configuration of a stage that a better plan could still use."""

from typing import NamedTuple

import numpy as np

from rephase_services.arrays import FloatArray, IndexArray
from rephase_services.compiled import bare_kernel, kernel
from rephase_services.optimizer.auto.bundle import Bundle, add_plane


class Listing(NamedTuple):
    """`nodes`: (row, satellite). `reward`: (row,)."""

    nodes: IndexArray
    reward: FloatArray


@bare_kernel
def _value(listing: Listing, row: int, price: FloatArray) -> float:
    value: float = listing.reward[row]
    for satellite in range(listing.nodes.shape[1]):
        value -= price[np.uint32(listing.nodes[row, satellite])]
    return value


@bare_kernel
def scan(listing: Listing, price: FloatArray, bundle: Bundle, stage: int, floor: float) -> float:
    """The best row's value. The best row of each quarter joins the bundle if above `floor`."""
    highest, count = -np.inf, len(listing.reward)
    for quarter in range(4):
        best, best_row = -np.inf, 0
        for row in range(quarter * count // 4, (quarter + 1) * count // 4):
            value = _value(listing, row, price)
            if value > best:
                best, best_row = value, row
        if best > floor:
            add_plane(bundle, stage, listing.nodes[best_row], listing.reward[best_row])
        highest = max(highest, best)
    return highest


@kernel
def sift(listing: Listing, price: FloatArray, floor: float) -> Listing:
    """The rows worth `floor` or more. A node of infinite price rules its rows out."""
    rows, count = np.empty(len(listing.reward), np.int64), 0
    for row in range(len(rows)):
        rows[count], value = row, _value(listing, row, price)
        count += value >= floor and value > -np.inf
    kept = Listing(np.empty((count, listing.nodes.shape[1]), np.int32), np.empty(count))
    for row in range(count):
        kept.reward[row] = listing.reward[rows[row]]
        for satellite in range(listing.nodes.shape[1]):
            kept.nodes[row, satellite] = listing.nodes[rows[row], satellite]
    return kept


@bare_kernel
def best_with(listing: Listing, price: FloatArray, best: FloatArray) -> None:
    """Raise `best`, (node,), to the value of the best row with that node."""
    for row in range(len(listing.reward)):
        value = _value(listing, row, price)
        for node in listing.nodes[row]:
            best[node] = max(best[node], value)

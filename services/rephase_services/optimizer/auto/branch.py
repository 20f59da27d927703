"""A part of the search: some nodes ruled out, and all that is known about the plans on the rest."""

from dataclasses import dataclass, replace

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.optimizer.auto.bundle import Bundle, drop_planes, empty_bundle
from rephase_services.optimizer.auto.listings import Listing, sift
from rephase_services.optimizer.auto.model import Model

_FIRST_STEP = 0.6
_LISTING_HOPE = 1.08


@dataclass
class Branch:
    """`bias`: (node,), 0, or -inf if ruled out. `price`: (node,), the best found, and `step`, how
    far to move from it. `listings`: for each stage, None until it is short enough to list, which
    is not tried again while the gap is over `listing_gap`.

    No plan here is worth both more than `bound` and as much as the record's cutoff.
    """

    bias: FloatArray
    price: FloatArray
    step: float
    bundle: Bundle
    listings: list[Listing | None]
    bound: float
    depth: int = 0
    listing_gap: float = np.inf

    @property
    def size_bytes(self) -> int:
        listed = [array for listing in self.listings if listing for array in listing]
        return sum(array.nbytes for array in (self.bias, self.price, *self.bundle, *listed))

    def child(self, bias: FloatArray) -> "Branch":
        """A copy that can be worked on apart, on fewer nodes."""
        bundle = Bundle(*(array.copy() for array in self.bundle))  # type: ignore[arg-type]
        child = replace(
            self, bundle=bundle, depth=self.depth + 1, listing_gap=self.listing_gap * _LISTING_HOPE
        )
        child.keep_to(bias)
        return child

    def keep_to(self, bias: FloatArray) -> None:
        self.bias = bias
        self.listings = [listing and sift(listing, -bias, -np.inf) for listing in self.listings]
        drop_planes(self.bundle, -bias, np.full(len(self.bundle.size), -np.inf))


def root_branch(model: Model) -> Branch:
    return Branch(
        bias=model.bias,
        price=model.shares / 2,
        step=_FIRST_STEP * model.spread,
        bundle=empty_bundle(model.stage_count, model.satellite_count),
        listings=[None] * model.stage_count,
        bound=model.first_bound,
    )

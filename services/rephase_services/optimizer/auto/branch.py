"""A part of the search: some nodes ruled out, and all that is known about the plans on the rest."""

from dataclasses import dataclass, replace

import numpy as np

from rephase_services.arrays import FloatArray
from rephase_services.optimizer.auto.bundle import Bundle, drop_planes, empty_bundle
from rephase_services.optimizer.auto.listings import Listing, sift
from rephase_services.optimizer.auto.model import Model

_FIRST_STEP = 0.6
"""In standard deviations of a satellite's slot rewards, so that the rewards' unit is no matter."""


@dataclass
class Branch:
    """`bias`: (node,), 0, or -inf if ruled out. `price`: (node,), the best found, and `step`, how
    far to move from it. `listings`: for each stage, None until it is short enough to list.

    No plan here is worth both more than `bound` and as much as the record's cutoff.
    """

    bias: FloatArray
    price: FloatArray
    step: float
    bundle: Bundle
    listings: list[Listing | None]
    bound: float
    depth: int = 0

    @property
    def size_bytes(self) -> int:
        listed = [array for listing in self.listings if listing for array in listing]
        return sum(array.nbytes for array in (self.bias, self.price, *self.bundle, *listed))

    def child(self, bias: FloatArray) -> "Branch":
        """A copy that can be worked on apart, on fewer nodes."""
        bundle = Bundle(*(array.copy() for array in self.bundle))  # type: ignore[arg-type]
        child = replace(self, bundle=bundle, depth=self.depth + 1)
        child.keep_to(bias)
        return child

    def keep_to(self, bias: FloatArray) -> None:
        self.bias = bias
        self.listings = [listing and sift(listing, -bias, -np.inf) for listing in self.listings]
        drop_planes(self.bundle, -bias, np.full(len(self.bundle.size), -np.inf))


def root_branch(model: Model) -> Branch:
    is_open, starts = model.bias == 0, model.graph.first_node[:, :-1].ravel()
    count, total, squares = (np.add.reduceat(model.shares**n * is_open, starts) for n in range(3))
    spread = np.sqrt((squares / count - (total / count) ** 2).clip(0)).mean()
    return Branch(
        bias=model.bias,
        # Half to each side: the stages and the satellites both start out wanting good slots.
        price=model.shares / 2,
        step=max(_FIRST_STEP * float(spread), 1e-4 * model.first_bound / len(starts), model.tie),
        bundle=empty_bundle(model.stage_count, model.satellite_count),
        listings=[None] * model.stage_count,
        bound=model.first_bound,
    )

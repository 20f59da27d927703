"""Access windows: runs of steps in which a slot sees a target."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rephase_api import limits
from rephase_services.arrays import BoolArray, IntArray

Windows = NDArray[np.uint32]
"""(4, window): the rows are slot, target, first step and step count."""

NO_WINDOWS: Windows = np.empty((4, 0), np.uint32)
_STEP_BITS = limits.MAX_STEPS.bit_length()
_MEMBER_BITS = limits.MAX_TARGETS.bit_length()


Sightings = IntArray
"""(sighting,): a slot, a member of a target group and a step, packed as bit fields in that order.

Sorting puts the steps of a window side by side, and fields can be combined by addition.
"""


def sightings_of(slot: IntArray | int, member: IntArray | int, step: IntArray | int) -> Sightings:
    return np.asarray((slot << _MEMBER_BITS | member) << _STEP_BITS | step)


def parts_of(sightings: Sightings) -> tuple[IntArray, IntArray, IntArray]:
    """The slots, members and steps."""
    pair = sightings >> _STEP_BITS
    return pair >> _MEMBER_BITS, pair & (1 << _MEMBER_BITS) - 1, sightings & (1 << _STEP_BITS) - 1


def expand(first: IntArray, count: IntArray) -> tuple[IntArray, IntArray]:
    """Every number in these ranges: which range it is in, and the number."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - count.cumsum() + count).take(owner)


def gather(sightings: Sightings, target: IntArray, starts_stage: BoolArray) -> Windows:
    """The sightings of each slot must be in order already.

    `target`: each member's index. `starts_stage`: for each step, whether windows break there.
    """
    if not len(sightings):
        return NO_WINDOWS
    # numpy gives 16-bit keys a radix sort.
    key = (sightings >> _MEMBER_BITS + _STEP_BITS).astype(np.min_scalar_type(limits.MAX_SLOTS))
    ordered = sightings.take(key.argsort(kind="stable"))
    is_first = starts_stage.take(ordered & (1 << _STEP_BITS) - 1)
    is_first[0] = True
    is_first[1:] |= ordered[1:] - ordered[:-1] != 1
    first = np.flatnonzero(is_first)
    slot, member, step = parts_of(ordered.take(first))
    count = np.diff(first, append=len(ordered))
    return np.array([slot, target.take(member), step, count], np.uint32)


def join(parts: Sequence[Windows]) -> Windows:
    return np.concatenate([NO_WINDOWS, *parts], axis=1)


def merge_at(earlier: Windows, later: Windows, step: int) -> Windows:
    """All the windows, with those that meet at `step` merged. Every `earlier` one ends there."""
    if not earlier.size:
        return later
    starting = np.flatnonzero(later[2] == step)
    _, before, after = np.intersect1d(
        _pair_key(earlier), _pair_key(later[:, starting]), assume_unique=True, return_indices=True
    )
    later[2, starting[after]] = earlier[2, before]
    later[3, starting[after]] += earlier[3, before]
    return join([np.delete(earlier, before, axis=1), later])


def _pair_key(windows: Windows) -> IntArray:
    key: IntArray = windows[0].astype(np.int64) << _MEMBER_BITS | windows[1]
    return key

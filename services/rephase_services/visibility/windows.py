"""Runs of steps in which a slot sees a target."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rephase_api import limits
from rephase_services.arrays import BoolArray, IntArray

Windows = NDArray[np.uint32]
"""(4, window): the rows are slot, target, first step and step count."""

NO_WINDOWS: Windows = np.empty((4, 0), np.uint32)
_STEP_BITS = limits.MAX_STEPS.bit_length()
_MEMBER_BITS = limits.MAX_TARGETS.bit_length()


class Sightings(NamedTuple):
    """Each array is (sighting,). `member` counts within a group of targets."""

    slot: IntArray
    member: IntArray
    step: IntArray


def expand(first: IntArray, count: IntArray) -> tuple[IntArray, IntArray]:
    """Every number in these ranges: which range it is in, and the number."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - count.cumsum() + count).take(owner)


def gather(sightings: Sightings, target: IntArray, starts_stage: BoolArray) -> Windows:
    """`target`: each member's index. `starts_stage`: for each step, whether windows break there."""
    if not len(sightings.slot):
        return NO_WINDOWS
    key = (sightings.slot << _MEMBER_BITS | sightings.member) << _STEP_BITS | sightings.step
    key.sort()
    step = key & (1 << _STEP_BITS) - 1
    is_first = starts_stage.take(step)
    is_first[0] = True
    is_first[1:] |= np.diff(key) != 1
    first = np.flatnonzero(is_first)
    pair = key.take(first) >> _STEP_BITS
    windows = np.empty((4, len(first)), np.uint32)
    windows[0] = pair >> _MEMBER_BITS
    windows[1] = target.take(pair & (1 << _MEMBER_BITS) - 1)
    windows[2] = step.take(first)
    windows[3] = np.diff(first, append=len(key))
    return windows


def join(parts: Sequence[Windows]) -> Windows:
    return np.concatenate([NO_WINDOWS, *parts], axis=1)


def carry_on(earlier: Windows, later: Windows, step: int) -> Windows:
    """All the windows, making one of any two that meet at `step`, where all `earlier` ones end."""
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
    return windows[0].astype(np.int64) << _MEMBER_BITS | windows[1]

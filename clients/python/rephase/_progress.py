"""What a caller is told while a job runs."""

import logging
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """What a job is doing, and its best figures so far.

    A notice is a sentence worth keeping on screen, such as that kernels are being compiled.
    """

    activity: str
    reward: float | None = None
    upper_bound: float | None = None
    is_notice: bool = False


OnProgress = Callable[[Progress], object]


def notifier(progress: OnProgress | None) -> Callable[[str], None]:
    """Passes notices to the callback, or else to the `rephase` logger. Repeats are dropped."""
    said = set()

    def notify(notice: str) -> None:
        if notice in said:
            return
        said.add(notice)
        if progress is None:
            logging.getLogger("rephase").warning("%s", notice)
        else:
            progress(Progress(notice, is_notice=True))

    return notify

"""Plan how to move a satellite constellation so that it sees the most of what matters.

The names here are the whole public surface. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rephase._blocking import Client, Operation, bound, evaluate, plan, sweep
    from rephase._client import AsyncClient
    from rephase._errors import (
        InputError,
        OutputError,
        RephaseError,
        ServiceError,
        ServiceUnavailableError,
    )
    from rephase._operation import AsyncOperation
    from rephase._progress import Progress
    from rephase._results.parts import Bound, Burn, Move, Offset, SatellitePlan, StageReward
    from rephase._results.plan import Plan
    from rephase._scenario import Scenario
    from rephase._sweep.result import Sweep

__version__ = "0.1.0"

__all__ = [
    "AsyncClient",
    "AsyncOperation",
    "Bound",
    "Burn",
    "Client",
    "InputError",
    "Move",
    "Offset",
    "Operation",
    "OutputError",
    "Plan",
    "Progress",
    "RephaseError",
    "SatellitePlan",
    "Scenario",
    "ServiceError",
    "ServiceUnavailableError",
    "StageReward",
    "Sweep",
    "bound",
    "evaluate",
    "plan",
    "sweep",
]

_NAMES_BY_MODULE = {
    "_blocking": ("Client", "Operation", "bound", "evaluate", "plan", "sweep"),
    "_client": ("AsyncClient",),
    "_errors": (
        "InputError",
        "OutputError",
        "RephaseError",
        "ServiceError",
        "ServiceUnavailableError",
    ),
    "_operation": ("AsyncOperation",),
    "_results.plan": ("Plan",),
    "_results.parts": ("Bound", "Burn", "Move", "Offset", "SatellitePlan", "StageReward"),
    "_progress": ("Progress",),
    "_scenario": ("Scenario",),
    "_sweep.result": ("Sweep",),
}

# Hidden from type checkers, which would otherwise accept any name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

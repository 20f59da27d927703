"""The errors that the library raises, and the exit code that goes with each."""

from typing import Any


class RephaseError(Exception):
    """Base of every error that rephase raises on purpose."""


class InputError(RephaseError):
    """A scenario, plan, file or option is wrong. The message says where, and the cure."""


class ServiceUnavailableError(RephaseError):
    """A service could not be started or reached, or stayed too busy to answer."""


class ServiceError(RephaseError):
    """A service refused the caller, failed, or gave an answer that does not check out."""


class OutputError(RephaseError):
    """The work was done, but its files could not be written. `result` is the Plan or Sweep."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result

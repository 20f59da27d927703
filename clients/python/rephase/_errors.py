"""The errors that the library raises, and the exit code that goes with each."""


class RephaseError(Exception):
    """Base of every error that rephase raises on purpose."""


class InputError(RephaseError):
    """A scenario, plan, file or option is wrong. The message says where, and the cure."""


class ServiceUnavailableError(RephaseError):
    """A service could not be started or reached, or stayed too busy to answer."""


class ServiceError(RephaseError):
    """A service refused the caller, failed, or gave an answer that does not check out."""

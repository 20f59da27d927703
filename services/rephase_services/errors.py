"""Why a request or a setting is refused. The runtime turns each into a status or an exit code."""


class InvalidFieldError(ValueError):
    """A request that can never succeed, with the field at fault and the cure."""

    def __init__(self, field: str, description: str) -> None:
        super().__init__(field, description)
        self.field = field
        self.description = description

    def __str__(self) -> str:
        return f"{self.field} {self.description}"


class OverloadedError(RuntimeError):
    """A request that can succeed later."""

    def __init__(self, description: str, retry_after_s: float = 1.0) -> None:
        super().__init__(description)
        self.retry_after_s = retry_after_s


class StartupError(RuntimeError):
    """A setting with which a service cannot start. Shown as one line, with exit code 2."""

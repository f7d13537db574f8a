"""The error and the warning that users see."""

import warnings


class InputError(ValueError):
    """A request that cannot be met as given. The message names the cause and a remedy."""


class EpicliWarning(UserWarning):
    """A result stands, but with a caveat."""


def warn(message: str) -> None:
    warnings.warn(message, EpicliWarning, stacklevel=3)

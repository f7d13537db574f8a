"""Limits on the work of an analysis, which every run pays for."""

from epicli.errors import InputError


class TooLargeError(InputError):
    """The model is too large for a result to be had in reasonable time."""


def check_work(seconds: float, thorough: bool) -> None:
    """Refuse work that is expected to take more than a moment, or minutes when `thorough`."""
    if seconds > 300:
        raise TooLargeError("the model is too large; use fewer groups, or run it for longer")
    if seconds > 3 and not thorough:
        raise TooLargeError("it is slow for a model this large; `epicli analyze --thorough` has it")

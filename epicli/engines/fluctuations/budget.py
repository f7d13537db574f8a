"""The engine's limit on memory, which is the same on every machine."""

from epicli.errors import InputError

MEMORY_BYTES = 3e9


class TooLargeError(InputError):
    """A grid does not fit in memory."""


def check_memory(needed: float, cause: str) -> None:
    """`cause` completes 'for ...', and ends with what to change."""
    if needed > MEMORY_BYTES:
        raise TooLargeError(
            f"the fluctuations engine would need about {needed / 1e9:,.1f} GB of memory (its limit "
            f"is {MEMORY_BYTES / 1e9:g} GB) for {cause}. The stochastic engine is the alternative."
        )

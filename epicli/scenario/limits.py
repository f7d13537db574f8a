"""The largest requests that are accepted. They are the same on every machine."""

FILE_BYTES = 64 * 2**20
NESTING = 20
VALUES = 2_500_000
ALIASED_VALUES = 1_000_000

GROUPS = 5000
TYPES = 100
MEASURES = 10_000
TABLE_ROWS = 10_000
COMPONENTS = 50
MIXTURE_NESTING = 2

PEOPLE = 1e15
SHORTEST_DAYS = 1e-9
LONGEST_DAYS = 1e9
FACTOR = 1e9

OUTPUT_TIMES = 2_000_000
REPLICATES = 100_000_000
SWEEP_POINTS = 100_000
MEMORY_BYTES = 8e9
STORED_BYTES = 200e9


def size_text(count: float) -> str:
    """A number of bytes, in the unit that suits it."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"

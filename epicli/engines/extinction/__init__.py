"""The time until the last case is over, in the branching process that ends an epidemic."""

from epicli.engines.extinction.engine import run
from epicli.engines.extinction.start import NoStableAgesError

__all__ = ["NoStableAgesError", "run"]

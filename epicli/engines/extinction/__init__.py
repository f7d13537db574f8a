"""The time until the last case is over, in the branching process that ends an epidemic."""

from epicli.engines.extinction.engine import run

__all__ = ["run"]

"""How long an endemic disease lasts, before chance ends it."""

from epicli.engines.persistence.engine import run

__all__ = ["run"]

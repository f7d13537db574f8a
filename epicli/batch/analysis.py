"""The `analysis` section, with the few entries that only the deterministic limit can give."""

from epicli.theory.analysis import analyze

__all__ = ["analyze"]

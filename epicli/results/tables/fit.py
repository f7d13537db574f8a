"""The `fit` section."""

import math
from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from epicli.results.tables import formats
from epicli.results.tables.layout import Setting, sentence, table

_MOMENTS = (".start", ".end", ".at")
_NO_EXCESS = 1e6  # a negative binomial of this size is Poisson in all but name


def tables(section: Mapping[str, Any], setting: Setting) -> list[RenderableType]:
    estimates = section["estimates"]
    rows = [[key, *_cells(estimate)] for key, estimate in estimates.items()]
    dates = [
        f"{key} falls on {setting.moment(estimate['value'])}."
        for key, estimate in estimates.items()
        if setting.start_date and key.endswith(_MOMENTS)
    ]
    quality = [
        ("Observed", section["observe"]),
        ("Noise", _noise(section["noise"])),
        ("Log-likelihood", f"{section['log_likelihood']:,.2f} (AIC {section['AIC']:,.2f})"),
        ("Starts", f"{section['starts_agreeing']} of {section['starts']} found this fit"),
    ]
    return [
        table("Estimates", rows, ["Key", "Estimate", "95% low", "95% high"], notes=dates),
        table("Fit", quality),
        *map(sentence, section["notes"]),
    ]


def _cells(estimate: Mapping[str, Any]) -> list[str]:
    """Enough digits to tell the ends of the interval apart."""
    width, size = estimate["high"] - estimate["low"], abs(estimate["value"])
    digits = min(max(3, 2 + math.ceil(math.log10(size / width))), 8) if size and width else 3
    return [formats.number(estimate[key], digits) for key in ("value", "low", "high")]


def _noise(noise: Mapping[str, Any]) -> str:
    if "sd" in noise:
        return f"normal, with sd {formats.number(noise['sd'], 3)}"
    if "size" not in noise:
        return "Poisson"
    if noise["size"] > _NO_EXCESS:
        return "negative binomial, no wider than Poisson"
    return f"negative binomial, with size {formats.number(noise['size'], 3)}"

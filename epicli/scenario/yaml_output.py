"""A resolved scenario as YAML."""

from typing import Any

import yaml

_Dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def dump(resolved: dict[str, Any]) -> str:
    """YAML that reads back as the same scenario."""
    return yaml.dump(
        _tidy(resolved),
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )


def _tidy(value: Any) -> Any:
    """Whole numbers without `.0`, in fresh containers so that no aliases are written."""
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tidy(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(value)
    return value

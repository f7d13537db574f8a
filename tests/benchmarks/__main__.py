"""Run the benchmarks: `python -m tests.benchmarks [AREA ...]`. Exits 1 if a target is missed."""

import importlib
import sys
from pathlib import Path


def main(areas: list[str]) -> int:
    known = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"harness"})
    missed = 0
    for area in areas or known:
        print(f"\n{area}")
        for benchmark in importlib.import_module(f"tests.benchmarks.{area}").BENCHMARKS:
            row = benchmark()
            target = f"<= {row.at_most:g}" if row.at_most else f">= {row.at_least or 0:g}"
            verdict = "ok  " if row.holds else "MISS"
            print(f"  {verdict} {row.ratio:7.2f} {target:8} {row.work} ({row.detail})", flush=True)
            missed += not row.holds
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

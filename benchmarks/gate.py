"""The regression gate: each case as a ratio to NumPy in the same run, against a saved baseline."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path

from benchmarks.cases import CASES, seconds_each
from benchmarks.timing import processor, table, yardstick
from phnumba.io.files import replacing

BASELINE = Path(__file__).with_name("baseline.json")
MARGIN = 0.2
FOREIGN_MARGIN = 1.0  # against the baseline of another processor
_ATTEMPTS = 4
_VERSION = 1

Ratios = dict[str, float]


def ratio(name: str) -> float:
    before = yardstick(0.1)
    return seconds_each(CASES[name], 0.5) / min(before, yardstick(0.1))


def measure(limits: Ratios, once: Callable[[str], float] = ratio) -> Ratios:
    """The least ratio of each case. One over its limit is tried again after the others."""
    found = dict.fromkeys(limits, float("inf"))
    for _ in range(_ATTEMPTS):
        for name in [name for name in limits if found[name] > limits[name]]:
            found[name] = min(found[name], once(name))
    return found


def read_baselines(path: Path) -> dict[str, Ratios]:
    try:
        saved = json.loads(path.read_text(encoding="utf-8"))
        if saved["version"] == _VERSION:
            return saved["processors"]
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError):
        pass
    sys.exit(f"{path} is not a baseline of version {_VERSION}")


def save(path: Path) -> None:
    baselines = read_baselines(path)
    # The median of three, so that one lucky run does not set a limit that others cannot keep.
    runs = [[ratio(name) for name in CASES] for _ in range(3)]
    medians = (float(f"{sorted(each)[1]:.3g}") for each in zip(*runs, strict=True))
    baselines[processor()] = dict(zip(CASES, medians, strict=True))
    with replacing(path) as file:
        text = json.dumps({"version": _VERSION, "processors": baselines}, indent=2)
        file.write(text.encode() + b"\n")


def check(path: Path, margin: float | None, once: Callable[[str], float] = ratio) -> list[str]:
    """Print the comparison, and return the cases that fail."""
    baselines = read_baselines(path)
    source = processor() if processor() in baselines else next(iter(baselines), "")
    baseline = baselines.get(source, {})
    if missing := [name for name in CASES if name not in baseline]:
        sys.exit(f"{path} has no baseline for {missing[0]!r}; make one with --save")
    if source != processor():
        print(f"The baseline is of {source}. For a tight check, make your own with --save.")
    if margin is None:
        margin = MARGIN if source == processor() else FOREIGN_MARGIN
    limits = {name: (1 + margin) * baseline[name] for name in CASES}
    found = measure(limits, once)
    failed = [name for name in CASES if found[name] > limits[name]]
    rows = [
        [name, f"{baseline[name]:.3g}x", f"{now:.3g}x", f"{now / baseline[name] - 1:+.0%}"]
        for name, now in found.items()
    ]
    print(table(["case", "baseline", "now", "change"], rows))
    print(f"Slower by more than {margin:.0%}: {', '.join(failed) or 'nothing'}")
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="record this processor's baseline")
    parser.add_argument("--baseline", type=Path, default=BASELINE)
    parser.add_argument("--margin", type=float, help=f"the slow-down allowed; {MARGIN} by default")
    options = parser.parse_args()
    if options.save:
        save(options.baseline)
    elif check(options.baseline, options.margin):
        sys.exit(1)


if __name__ == "__main__":
    main()

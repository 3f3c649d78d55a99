"""Compare with what users would pick instead, and write docs/peers.md with its chart."""

import argparse
import importlib.metadata
import io
import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.cases import seconds_each
from benchmarks.models import MODELS, Builder
from benchmarks.timing import SIZE, machine, table, yardstick
from phnumba.core.extras import require_extra
from phnumba.io.files import replacing

NAMES = ("case_study", "loop3", "dense50")

_PAGE = """\
# Comparison with other tools

`python -m benchmarks.peers` writes this page and its chart in one run, and skips any tool that is
not installed. It ran on {machine}.

![Nanoseconds a variate for each tool, on a logarithmic scale](peers.png)

Nanoseconds a variate on one thread, without set-up, as the best of three runs or more:

{table}

phnumba and the plain loop fill an array that exists; the others allocate their result. SciPy's
`NumericalInversePolynomial` is given phnumba's density, and is the one approximate method here.
The last two rows are yardsticks: they do not sample the model.
"""

_R_CODE = """
if (!requireNamespace("actuar", quietly = TRUE)) quit(status = 3)
numbers <- scan(file("stdin"), quiet = TRUE); n <- numbers[1]
alpha <- numbers[1 + 1:n]; A <- matrix(numbers[-(1:(n + 1))], n, byrow = TRUE)
times <- replicate(3, system.time(x <- actuar::rphtype(2e5, alpha, A))[["elapsed"]])
cat(min(times) / 2e5)
"""


def _actuar(build: Builder) -> float:
    dist = build()
    if not shutil.which("Rscript"):
        raise ImportError("no Rscript")
    numbers = " ".join(map(repr, [dist.order, *dist.alpha.tolist(), *dist.A.ravel().tolist()]))
    command = ["Rscript", "-e", _R_CODE.strip().replace("\n", "; ")]
    result = subprocess.run(command, input=numbers, capture_output=True, text=True)
    if result.returncode == 3:
        raise ImportError("no actuar")
    result.check_returncode()
    return float(result.stdout)


def _ciw(build: Builder) -> cases.Timed:
    import ciw

    dist = build()
    generator = np.pad(dist.A, (0, 1))
    generator[:, -1] = np.maximum(-generator.sum(axis=1), 0)
    sampler = ciw.dists.PhaseType([*dist.alpha.tolist(), 0.0], generator.tolist())
    return lambda: [sampler.sample() for _ in range(500)], 500


def _line_solver(build: Builder) -> cases.Timed:
    from line_solver.distributions.markovian import PH

    dist = build()
    return partial(PH(dist.alpha.copy(), dist.A.copy()).sample, 200, np.random.default_rng(0)), 200


def _fill(build: Builder) -> cases.Timed:
    return partial(np.empty(SIZE).fill, 1.0), SIZE


def _timed(case: Callable[..., cases.Timed], **options: str) -> Callable[[Builder], float]:
    return lambda build: seconds_each(partial(case, build, **options))


def _named(package: str) -> str:
    try:
        return f"{package} {importlib.metadata.version(package)}"
    except importlib.metadata.PackageNotFoundError:
        return package


PEERS = {
    _named("line-solver"): _timed(_line_solver),
    _named("Ciw"): _timed(_ciw),
    "R actuar": _actuar,
    "plain Numba loop": _timed(cases.plain_loop),
    "SciPy inversion": _timed(cases.scipy_inversion),
    **{f"phnumba {m}": _timed(cases.draw, method=m) for m in ("play", "mixture", "table")},
    "NumPy exponential": lambda build: yardstick(),
    "filling the array": _timed(_fill),
}


def chart(times: dict[str, list[float]]) -> bytes:
    from matplotlib.figure import Figure

    figure, rows = Figure((8, 6), layout="constrained"), np.arange(len(times))
    ax, peers = figure.subplots(), list(times.values())[:-2]
    for k, name in enumerate(NAMES):
        values = [each[k] for each in peers]
        bars = ax.barh(rows[:-2] + (k - 1) * 0.28, values, 0.26, label=name)
        ax.bar_label(bars, [_digits(value) for value in values], padding=2, fontsize=8)
    for (name, values), style in zip(list(times.items())[-2:], ("--", ":"), strict=True):
        ax.axvline(min(values), color="0.25", linestyle=style, linewidth=1, label=name)
    ax.set_yticks(rows[:-2], list(times)[:-2])
    ax.set(xscale="log", xlim=(0.1, 8 * np.max(peers)), xlabel="nanoseconds a variate, one thread")
    ax.invert_yaxis()
    ax.legend(loc="lower right")
    figure.savefig(content := io.BytesIO(), format="png", dpi=100)
    return content.getvalue()


def _digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent.parent / "docs")
    folder = parser.parse_args().folder
    require_extra("plot", "matplotlib", "the chart")
    folder.mkdir(exist_ok=True)
    times = {}
    for peer, measure in PEERS.items():
        try:
            times[peer] = [1e9 * measure(MODELS[name]) for name in NAMES]
        except ImportError as error:
            print(f"skipped {peer}: {error}")
    text = table(["", *NAMES], [[peer, *map(_digits, each)] for peer, each in times.items()])
    print(text)
    page = _PAGE.format(machine=machine(), table=text).encode()
    for name, content in (("peers.md", page), ("peers.png", chart(times))):
        with replacing(folder / name) as file:
            file.write(content)


if __name__ == "__main__":
    main()

"""A binned test of 10**10 variates on hard models, down to tail probability 1e-8 on both sides.

It uses the harness of the tests, whose false-alarm rate is 1e-6 a model.
"""

import numpy as np

from benchmarks import models
from benchmarks.timing import table
from tests.harness import assert_counts

HARD = ("peaks120", "redundant_units", "coxian200")
_TAILS = 10.0 ** -np.arange(3, 8.1, 0.25)


def row(dist, method: str, size: float, rng: np.random.Generator) -> list[str]:
    mass = 1 - dist.atom
    lower = dist.ppf(dist.atom + mass * np.append(_TAILS, np.arange(2, 999) / 1000))
    inner = np.unique(np.append(lower, dist.isf(mass * _TAILS)))
    edges = np.concatenate([[0], inner, [np.inf]])
    counts = dist.sampler(method, L=3).summarize(size, rng=rng, bins=edges, progress=True).histogram
    chances = np.diff(dist.cdf(inner), prepend=0, append=1)
    assert_counts(counts, chances)
    scores = (counts - size * chances) / np.sqrt(size * chances)
    ends = (f"{counts[end]} of {size * chances[end]:.0f}" for end in (0, -1))
    return [str(len(counts)), f"{scores @ scores:.0f}", f"{np.abs(scores).max():.2f}", *ends]


def main() -> None:
    parser = models.parser(__doc__)
    parser.add_argument("names", nargs="*", default=HARD)
    parser.add_argument("--size", type=float, default=1e10)
    parser.add_argument("--method", default="table")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    rows = [
        [name, *row(options.models[name](), options.method, options.size, rng)]
        for name in options.names
    ]
    print(table(["model", "bins", "chi-square", "largest z", "first bin", "last bin"], rows))


if __name__ == "__main__":
    main()

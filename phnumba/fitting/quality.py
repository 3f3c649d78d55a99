"""Measures of a fit: Reinecke, Bodrog and Danilkina, "Phase-type distributions", Table 1."""

import math
from dataclasses import dataclass

import numpy as np

from phnumba.distributions.phase_type import PhaseType
from phnumba.fitting.sample import Sample, histogram_edges


@dataclass(frozen=True)
class Quality:
    """The errors are relative, in the mean and in the second and third central moments.

    ``pdf_area`` compares the masses of histogram bins. With censoring the data's distribution is
    Kaplan and Meier's; if that does not reach 1, the distances end at the last observed value and
    the moment errors are NaN. A density has no ``aic``.
    """

    cdf_area: float
    pdf_area: float
    mean_error: float
    variance_error: float
    third_moment_error: float
    kolmogorov: float
    loglik: float
    aic: float


def loglik(dist: PhaseType, sample: Sample) -> float:
    observed, censored, chain = sample.observed, sample.censored, dist._chain
    total = observed.weights @ dist.logpdf(observed.x) + censored.weights @ dist.logsf(censored.x)
    return float(
        total
        + sample.above_zero * chain.log_mass
        + (sample.zeros and sample.zeros * chain.log_atom)
    )


def pdf_area(dist: PhaseType, sample: Sample) -> float:
    edges = histogram_edges(sample)
    misses = dist.sf(edges) - (1 - sample.atom) * sample.sf(edges)
    return float(np.abs(np.diff(misses, append=0.0)).sum())


def cdf_area(dist: PhaseType, sample: Sample) -> float:
    """Exact: the data's sf is a staircase, and the integral of the model's is known."""
    edges, stairs = np.append(0.0, sample.observed.x), (1 - sample.atom) * sample.survival
    model, equilibrium = dist.sf(edges), dist.equilibrium()
    beyond = dist.mean() * equilibrium.sf(edges)
    areas = -np.diff(beyond) - stairs[:-1] * np.diff(edges)
    # Where the curve crosses a stair, the parts before and after count apart.
    at = np.flatnonzero((model[:-1] > stairs[:-1]) & (model[1:] < stairs[:-1]))
    crossing = dist.isf(stairs[at])
    areas[at] -= 2 * (
        beyond[at] - dist.mean() * equilibrium.sf(crossing) - stairs[at] * (crossing - edges[at])
    )
    return float(np.abs(areas).sum() + (beyond[-1] if stairs[-1] == 0 else 0.0))


def _moment_errors(dist: PhaseType, sample: Sample) -> list[float]:
    if sample.survival[-1] > 0:
        return [math.nan] * 3
    unit, second, third = dist._central()
    x = np.append(0.0, sample.observed.x / unit)
    masses = np.append(sample.atom, (sample.atom - 1) * np.diff(sample.survival))
    offsets = x - masses @ x
    data = np.array(
        [masses @ x, masses @ (offsets * offsets), masses @ (offsets * offsets * offsets)]
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(np.array([dist.mean() / unit, second, third]) / data - 1).tolist()


def assess(dist: PhaseType, sample: Sample, parameters: int) -> Quality:
    model, stairs = dist.sf(sample.observed.x), (1 - sample.atom) * sample.survival
    if sample.smooth:  # a point stands for the cell around it
        kolmogorov = np.abs(model - (stairs[:-1] + stairs[1:]) / 2).max()
    else:
        kolmogorov = max(np.abs(model - stairs[:-1]).max(), np.abs(model - stairs[1:]).max())
    total = loglik(dist, sample)
    aic = math.nan if sample.smooth else 2 * (parameters + (sample.zeros > 0)) - 2 * total
    mean, variance, third = _moment_errors(dist, sample)
    areas = cdf_area(dist, sample), pdf_area(dist, sample)
    return Quality(*areas, mean, variance, third, float(kolmogorov), total, aic)

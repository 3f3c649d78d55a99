from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

import phnumba as phn
from phnumba.core.interpolation import Piecewise
from phnumba.forms import table as construction
from phnumba.forms.table import build_table
from phnumba.kernels.table import SLOTS, sample_table
from phnumba.sampling.packing import pack_table
from phnumba.sampling.program import Program, draw_key
from tests.harness import FALSE_ALARM, assert_binned, assert_independent, quantile_edges
from tests.models import CASE_STUDY, OWN, REFERENCE, random_models, reference_dist
from tests.truth import exact


def slow_variates(table, size):
    """Draws from a table in which every slot is slow."""
    program = Program(sample_table, pack_table(replace(table, rectangles=np.empty((0, 2)))), 20.0)
    out = np.empty(size)
    program.fill(draw_key(1), 0, out)
    return out


def check_slow_path(dist, table):
    """The slow path must hold the distribution less the rectangles, also within each sliver."""
    values = slow_variates(table, 500_000)
    left, width = table.rectangles[table.rectangles[:, 1] > 0].T
    cuts = left[::16, None] + width[::16, None] * [0, 0.5, 1]
    edges = np.unique(np.append(quantile_edges(dist), cuts))
    covered = (
        np.clip((edges[:, None] - left) / width, 0, 1).sum(axis=1)
        + len(table.rectangles)
        - len(left)
    )
    assert_binned(values, edges, (dist.cdf(edges) - covered / SLOTS) / table.slow_share)
    assert_independent(values)


@pytest.mark.parametrize("name", [*OWN, *(f"reference {name}" for name in REFERENCE)])
def test_the_slow_path_alone(name):
    dist = OWN.get(name) or reference_dist(name.split()[1])
    table = build_table(dist._chain)
    assert table.slow_share < 0.02
    assert table.error < 1e-11
    check_slow_path(dist, table)


def test_a_slow_path_that_accepts_its_whole_box_is_rejected():
    table = build_table(CASE_STUDY._chain)
    with pytest.raises(AssertionError):
        check_slow_path(CASE_STUDY, replace(table, terms=table.terms * 1.0005))


@given(random_models(largest=8, decades=(1.0, 6.0, 14.0)))
def test_rectangles_lie_under_the_density_and_boxes_above(dist):
    table = build_table(dist._chain)
    left, right, floor, top = table.cells.T
    density = dist.pdf(left + (right - left) * np.linspace(0, 1, 9)[:, None])
    assert np.all(floor <= density.min(axis=0) * (1 + 1e-11))
    assert np.maximum((density.max(axis=0) / (1 + 1e-11) - top) * (right - left), 0).sum() < 1e-25
    assert dist.sf(right[-1]) <= 1e-25
    assert table.slow_share < 0.03


def test_the_fitted_density_against_mpmath():
    dist = OWN["fast_cycle"]
    table, x = build_table(dist._chain), np.geomspace(1e-7, 3e4, 12)
    want = [float(exact(dist, point)[2]) for point in x]
    assert_allclose(Piecewise(table.edges, table.terms)(x), want, rtol=1e-12)


def test_trials_agree_with_the_cost_model():
    table = build_table(CASE_STUDY._chain)
    rng, size, areas = np.random.default_rng(1), 200_000, table.cell_areas
    left, right, floor, top = table.cells[rng.choice(len(areas), size, p=areas / areas.sum())].T
    accepted = np.sum(rng.uniform(floor, top) < CASE_STUDY.pdf(rng.uniform(left, right)))
    chance = 3 * table.slow_share / (table.cost(1).uniforms - 1)
    assert abs(accepted - size * chance) < np.sqrt(size * np.log(2 / FALSE_ALARM) / 2)  # Hoeffding


def test_the_self_check_catches_a_wrong_density(monkeypatch):
    honest = construction._fit_density

    def lose_the_tail(ladder):
        edges, terms, errors = honest(ladder)
        return edges, terms * (edges[1:, None] < 10), errors

    monkeypatch.setattr(construction, "_fit_density", lose_the_tail)
    with pytest.raises(ValueError, match="masses are off"):
        CASE_STUDY.sampler("table", L=1)
    assert CASE_STUDY.sampler(L=1).method != "table"


def test_the_self_check_catches_wrong_bounds(monkeypatch):
    honest = construction.lay_rectangles

    def lay_too_high(edges, terms, *rest):
        return honest(edges, terms * 1.001, *rest)

    monkeypatch.setattr(construction, "lay_rectangles", lay_too_high)
    with pytest.raises(ValueError, match="bounds do not hold"):
        CASE_STUDY.sampler("table", L=1)


@pytest.mark.parametrize("mass", [1e-4, 0.5, 1 - 1e-4])
def test_atoms_of_any_size(mass):
    dist = phn.PhaseType([mass], [[-1.0]], atom=1 - mass)
    edges = np.array([0.0, 0.5, 2.0])
    assert_binned(
        dist.sampler("table", L=1).sample(4_000_000, rng=1), edges, 1 - mass * np.exp(-edges)
    )

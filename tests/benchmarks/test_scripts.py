"""What the benchmark scripts decide and count. Nothing here depends on a clock."""

import json

import numpy as np
import pytest

from benchmarks import cases, gate, models, paper_tables, timing
from tests.harness import assert_sample_of
from tests.models import LOOP3


@pytest.fixture
def baseline(tmp_path):
    def write(processor):
        saved = {"version": 1, "processors": {processor: dict.fromkeys(cases.CASES, 1.0)}}
        (tmp_path / "baseline.json").write_text(json.dumps(saved))
        return tmp_path / "baseline.json"

    return write


def test_the_gate_fails_past_its_margin_only(baseline):
    ratios = dict.fromkeys(cases.CASES, 1.19) | {"draw table": 1.21, "cdf": 2.1}
    assert gate.check(baseline(timing.processor()), None, ratios.get) == ["draw table", "cdf"]
    assert gate.check(baseline(timing.processor()), 0.5, ratios.get) == ["cdf"]
    assert gate.check(baseline("another"), None, ratios.get) == ["cdf"]


def test_the_gate_tries_a_slow_case_again():
    noisy = iter([3.0, 1.0, 2.0, 1.1])
    assert gate.measure({"a": 1.2, "b": 1.2}, lambda name: next(noisy)) == {"a": 1.1, "b": 1.0}


def test_the_gate_needs_a_baseline_for_every_case(tmp_path):
    with pytest.raises(SystemExit, match="--save"):
        gate.check(tmp_path / "none.json", None)
    (tmp_path / "other.json").write_text("[]")
    with pytest.raises(SystemExit, match="not a baseline"):
        gate.save(tmp_path / "other.json")
    for saved in gate.read_baselines(gate.BASELINE).values():
        assert list(saved) == list(cases.CASES)


def test_the_plain_loop_is_a_fair_rival():
    work, _ = cases.plain_loop(lambda: LOOP3)
    work()
    assert_sample_of(work.args[-1], LOOP3)


def test_the_costs_of_the_papers_random_models():
    """The first 40 of the 200 models at one rate, against the paper's medians."""
    found = np.array([paper_tables.costs(models.dense(6, 1, (3, k)), 1) for k in range(40)])
    ours, theirs = np.median(found, axis=0), np.array(paper_tables.PUBLISHED[1][3])
    assert ours[:3] == pytest.approx(theirs[:3], rel=0.15)
    assert np.all(ours[3:6] <= 1.05 * theirs[3:])
    assert 3 <= ours[6] <= 3.2


def test_the_classes_of_shapes():
    assert paper_tables.classes_of(models.MODELS["erlang5"]()) == [
        "low scv",
        "low skew",
        "mode above 0",
    ]
    assert paper_tables.classes_of(models.MODELS["heavy_tail"]()) == [
        "high scv",
        "high skew",
        "mode at 0",
    ]
    assert paper_tables.classes_of(models.MODELS["two_modes"]())[2] == "bimodal"

"""Choose the method with the least predicted time for set-up and ``size`` variates."""

import math
from dataclasses import dataclass
from functools import cached_property

from phnumba.core.chain import Chain
from phnumba.forms.costs import Cost, Unsuitable
from phnumba.sampling.calibration import REFERENCE_L
from phnumba.sampling.methods import METHODS, Prepared, Request
from phnumba.sampling.program import Program

OPTIMIZATIONS = ("none", "order", "exit", "both")

# Someone who asks a distribution for a few variates is likely to ask again.
_FEWEST_PLANNED = 100


@dataclass(frozen=True)
class Candidate:
    """One line of an explanation. A method that is out has a ``reason`` and no ``cost``."""

    method: str
    cost: Cost | None
    nanoseconds: float
    setup_seconds: float
    error: float
    reason: str | None
    description: str


@dataclass(frozen=True, repr=False)
class Explanation:
    """Every method's cost and predicted times. Print it."""

    method: str
    why: str
    candidates: tuple[Candidate, ...]

    def __repr__(self) -> str:
        lines = [
            f"  {'method':<13}{'uniforms':>10}{'logs':>10}{'cost':>10}"
            f"{'ns/variate':>12}{'set-up ms':>11}{'error':>9}  form"
        ]
        for each in self.candidates:
            start = f"{'*' if each.method == self.method else ' '} {each.method:<13}"
            if (cost := each.cost) is None:
                lines.append(f"{start}out: {each.reason}")
                continue
            lines.append(
                f"{start}{cost.uniforms:>10.5g}{cost.logs:>10.5g}{cost.total:>10.5g}"
                f"{each.nanoseconds:>12.4g}{1e3 * each.setup_seconds:>11.4g}"
                f"{each.error:>9.1g}  {each.description}"
            )
        legend = (
            "Times are predictions for one thread; error is the verified distance to the model."
        )
        return "\n".join([*lines, "", self.why, legend])


class Planner:
    """Prepares a method only when it is asked for or could win, and remembers the outcome."""

    def __init__(self, chain: Chain, L: float, optimize: str) -> None:
        self.request = Request(chain, L, optimize)
        self._outcomes: dict[str, Prepared | str] = {}

    def __getstate__(self) -> dict[str, object]:
        request = self.request
        return {"request": Request(request.chain, request.L, request.optimize), "_outcomes": {}}

    @cached_property
    def _forecasts(self) -> dict[str, tuple[float, float]]:
        return {name: method.forecast(self.request) for name, method in METHODS.items()}

    def _outcome(self, name: str) -> Prepared | str:
        """The prepared method, or the reason that it is out."""
        if name not in self._outcomes:
            try:
                self._outcomes[name] = METHODS[name].prepare(self.request)
            except Unsuitable as error:
                self._outcomes[name] = str(error)
        return self._outcomes[name]

    def prepared(self, name: str) -> Prepared:
        if isinstance(outcome := self._outcome(name), str):
            raise ValueError(f"method {name!r} cannot sample this model: {outcome}")
        return outcome

    def _total(self, name: str, size: int) -> float:
        outcome = self._outcome(name)
        if isinstance(outcome, str):
            return math.inf
        return self._forecasts[name][0] + size * outcome.nanoseconds

    def choose(self, size: int) -> str:
        floors = {name: setup + size * floor for name, (setup, floor) in self._forecasts.items()}
        best, least = None, math.inf
        for name in sorted(floors, key=floors.__getitem__):
            if floors[name] < least and (total := self._total(name, size)) < least:
                best, least = name, total
        if best is None:
            reasons = "; ".join(f"{name}: {self._outcome(name)}" for name in METHODS)
            raise ValueError(f"no method can sample this model ({reasons})")
        return best

    def explain(self, chosen: str, size: int, *, asked: bool) -> Explanation:
        candidates = []
        for name in METHODS:
            outcome, setup = self._outcome(name), self._forecasts[name][0] / 1e9
            if isinstance(outcome, str):
                candidates.append(Candidate(name, None, math.inf, setup, math.nan, outcome, ""))
            else:
                figures = outcome.cost, outcome.nanoseconds, setup, outcome.error
                candidates.append(Candidate(name, *figures, None, outcome.description))
        best = self.choose(size)
        why = (
            f"At L = {self.request.L:g}, {best} has the least predicted time for set-up and "
            f"{size:,} variates: {self._total(best, size) / 1e9:.3g} s."
        )
        return Explanation(
            chosen, f"{chosen} was asked for. {why}" if asked else why, tuple(candidates)
        )


def planned_size(size: int) -> int:
    """The size that a call without a sampler plans for."""
    return max(size, _FEWEST_PLANNED)


class DefaultPlan:
    """The programs behind ``PhaseType.sample``: a function of the model and the size alone."""

    def __init__(self, chain: Chain) -> None:
        self._planner = Planner(chain, REFERENCE_L, "both")
        self._latest: tuple[int, Program] | None = None

    def program(self, size: int) -> Program:
        latest = self._latest
        if latest is None or latest[0] != size:
            name = self._planner.choose(planned_size(size))
            latest = self._latest = size, self._planner.prepared(name).program
        return latest[1]

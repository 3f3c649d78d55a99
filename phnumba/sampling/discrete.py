"""Choose between the two samplers of a discrete phase-type distribution."""

from functools import cached_property

from phnumba.core.chain import Chain
from phnumba.core.discrete import StepFunctions
from phnumba.forms.costs import MAX_JUMPS
from phnumba.kernels.discrete import sample_steps
from phnumba.sampling.digits import Digits
from phnumba.sampling.packing import pack_chain
from phnumba.sampling.planner import planned_size
from phnumba.sampling.program import Program

METHODS = ("auto", "play", "digits")

_STEP, _DIGITS = 3.7, 2.0  # nanoseconds, on the reference core of sampling.methods


class DiscretePlan:
    """The programs behind ``DiscretePhaseType.sample``: a function of the model and the size."""

    def __init__(self, chain: Chain, functions: StepFunctions) -> None:
        self._chain, self._functions = chain, functions
        self._longest = float(chain.body.occupation.sum(axis=1).max())
        self._walk_time = _STEP * (1 + chain.moment(1))

    def choose(self, size: int) -> str:
        saved = planned_size(size) * (self._walk_time - _DIGITS)
        return (
            "play" if self._longest <= MAX_JUMPS and saved < self._digits.setup_time else "digits"
        )

    def program(self, method: str, size: int) -> Program:
        method = self.choose(size) if method == "auto" else method
        return self._walk if method == "play" else self._digits.program

    @cached_property
    def _digits(self) -> Digits:
        return Digits(self._chain, self._functions)

    @cached_property
    def _walk(self) -> Program:
        if self._longest > MAX_JUMPS:
            raise ValueError(
                f"method 'play' cannot sample this model: from some phase a variate takes "
                f"{self._longest:.3g} steps on average; the limit is 1e7"
            )
        return Program(sample_steps, pack_chain(self._chain, self._functions.T), self._walk_time)

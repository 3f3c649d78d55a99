"""What the continuous and the discrete distribution have in common."""

import math
from abc import ABC, abstractmethod
from typing import Any, NoReturn, Self

import numpy as np

from phnumba.core.chain import Chain
from phnumba.kernels.jit import Floats


class Immutable:
    """Attributes are set once, through ``__dict__``, as ``cached_property`` does too."""

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)


class Absorption(Immutable, ABC):
    """The time to absorption of a chain. Two are equal if their representations are."""

    _chain: Chain

    @classmethod
    def _of(cls, chain: Chain) -> Self:
        """From a chain that is known to be valid."""
        dist = cls.__new__(cls)
        dist.__dict__["_chain"] = chain
        return dist

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self._chain,)

    def _fields(self) -> tuple[object, ...]:
        chain = self._chain
        return (*((a + 0.0).tobytes() for a in (chain.alpha, chain.A, chain.exits)), chain.atom)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(self._fields())

    def __repr__(self) -> str:
        atom = f", atom={self.atom:.6g}" if self.atom else ""
        return f"<{type(self).__name__} order={self.order}, mean={self.mean():.6g}{atom}>"

    @property
    def alpha(self) -> Floats:
        """The initial probabilities, read-only."""
        return self._chain.alpha

    @property
    def atom(self) -> float:
        """The probability of exactly 0."""
        return self._chain.atom

    @property
    def order(self) -> int:
        """The number of phases."""
        return self._chain.order

    @abstractmethod
    def moment(self, k: int) -> float:
        """``E[X**k]``."""

    @abstractmethod
    def _central(self) -> tuple[float, float, float]:
        """A unit near the spread, and the second and third central moments in it."""

    def mean(self) -> float:
        return self.moment(1)

    def var(self) -> float:
        unit, second, _ = self._central()
        return second * unit * unit

    def std(self) -> float:
        unit, second, _ = self._central()
        return math.sqrt(second) * unit

    def scv(self) -> float:
        """The squared coefficient of variation, ``var / mean**2``."""
        with np.errstate(invalid="ignore"):
            return float((np.float64(self.std()) / self.mean()) ** 2)

    def skewness(self) -> float:
        _, second, third = self._central()
        return third / second / math.sqrt(second) if second > 0 else math.nan

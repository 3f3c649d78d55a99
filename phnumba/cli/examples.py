"""The models behind ``example:NAME``."""

from collections.abc import Callable

from phnumba.distributions import families
from phnumba.distributions.phase_type import PhaseType

EXAMPLES: dict[str, Callable[[], PhaseType]] = {
    # Horváth, Reinecke, Telek and Wolter, "Efficient generation of PH-distributed random variates".
    "case_study": lambda: PhaseType(
        [0.40535, 0.0914074, 0.403507, 0.099735],
        [
            [-8.69773, 1.1017, 2.227, 4.6353],
            [2.10619, -10.1553, 4.61562, 1.50111],
            [1.46425, 4.261, -12.0265, 4.40511],
            [3.85212, 5.72213, 0.704262, -14.1558],
        ],
    ),
    # Reinecke, Wolter, Bodrog and Telek, "On the cost of generating PH-distributed random numbers".
    "loop3": lambda: PhaseType([0.7, 0.1, 0.2], [[-1, 0.9, 0.1], [1.5, -2, 0.5], [2.5, 0, -3]]),
    "erlang5": lambda: families.erlang(5, 1),
    "two_modes": lambda: families.hyper_erlang([0.4, 0.6], [4, 30], [2, 3]),
    # Three units that fail once in 1,000 hours, and one repair at a time that takes a minute.
    "redundant_units": lambda: PhaseType(
        [1, 0, 0], [[-0.003, 0.003, 0], [60, -60.002, 0.002], [0, 60, -60.001]]
    ),
}

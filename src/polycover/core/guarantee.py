"""What a region promises, and on what condition."""

from dataclasses import dataclass
from typing import Literal

from polycover.core.rank import percent
from polycover.core.stored import Stored

Kind = Literal["finite-sample", "high-confidence", "asymptotic", "long-run", "heuristic"]

EXCHANGEABLE = "calibration rows and new rows are exchangeable"
INDEPENDENT = "calibration rows and new rows are independent draws from one distribution"

_PROMISES = {
    "finite-sample": "Holds all the true values with probability at least {level}",
    "high-confidence": "In at least {sure} of calibrations, covers at least {level} of new rows",
    "asymptotic": "Coverage approaches {level} as the number of rows grows",
    "long-run": "Covers {level} of the rows in the long run",
    "heuristic": "Aims at {level} coverage, which is not proved in general; it is expected only",
}


@dataclass(frozen=True)
class Guarantee(Stored):
    """How far a region can be trusted. `str()` gives it as a sentence.

    Attributes
    ----------
    kind : {"finite-sample", "high-confidence", "asymptotic", "long-run", "heuristic"}
        How strong the promise is.
    confidence_level : float
        The coverage that was asked for.
    assumption : str
        What must be true of the data.
    beta : float or None
        For "high-confidence", the share of calibrations whose coverage may fall short.
    coverage_law : (int, int) or None
        Where known, (a, b) such that the coverage of this one calibration is a draw from
        Beta(a, b), or larger.
    """

    kind: Kind
    confidence_level: float
    assumption: str = EXCHANGEABLE
    beta: float | None = None
    coverage_law: tuple[int, int] | None = None

    def __str__(self) -> str:
        promise = _PROMISES[self.kind].format(
            level=percent(self.confidence_level), sure=percent(1 - (self.beta or 0))
        )
        return f"{promise} if {self.assumption}."


def rank_guarantee(
    level: float, beta: float | None = None, coverage_law: tuple[int, int] | None = None
) -> Guarantee:
    """The guarantee of a region cut at the conformal rank."""
    if beta is None:
        return Guarantee("finite-sample", level, EXCHANGEABLE, None, coverage_law)
    return Guarantee("high-confidence", level, INDEPENDENT, beta, coverage_law)

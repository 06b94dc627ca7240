"""What a score is: it turns (x, y) into a vector, and knows the way back."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from polycover.core.arrays import Floats, Ints
from polycover.core.stored import Stored
from polycover.models.predictor import Predictor
from polycover.models.training import Examples, Training
from polycover.regions.chart import Chart


class Scorer(Stored, ABC):
    """A score that is ready for use."""

    @abstractmethod
    def chart(self, predictor: Predictor, X: Any) -> Chart:
        """The way between outcomes and scores at each row of X."""

    def predict(self, predictor: Predictor, X: Any) -> Floats:
        """The point predictions that go with the charts."""
        return predictor.predict(X)

    def unrotated(self) -> "Scorer":
        """A scorer under which each target's score depends on that target alone."""
        return self

    def measure(self, predictor: Predictor, examples: Examples) -> Floats:
        """The scores of labelled rows."""
        return self.chart(predictor, examples.X).encode(examples.targets)


class LearnedScore(NamedTuple):
    """A scorer, and a way to get held-out scores of its training rows if a method wants them."""

    scorer: Scorer
    shape_scores: Callable[[], Floats]
    #: What the way back to the outcomes adds to a log-volume, on average over those rows.
    log_stretch: float = 0.0
    #: The positions of those rows, if they are not all of them in their order.
    rows: Ints | None = None


@dataclass(frozen=True)
class Score(Stored, ABC):
    """A choice of conformity score. Its fields are the user's options."""

    name: ClassVar[str]

    @property
    def is_one_sided(self) -> bool:
        """Whether only large values are bad, as opposed to large absolute values."""
        return False

    @property
    def learns(self) -> bool:
        """Whether it needs rows of its own beside a prefitted model."""
        return False

    def for_boxes(self) -> "Score":
        """The form of this score under which a box of scores is a box of outcomes."""
        return self

    @abstractmethod
    def learn(self, training: Training, level: Fraction) -> LearnedScore:
        """Learn what the score needs. Calibration rows never come here."""


@dataclass(frozen=True)
class FixedScore(Score, Scorer):
    """A score that needs nothing but the model."""

    def learn(self, training: Training, level: Fraction) -> LearnedScore:
        return LearnedScore(self, lambda: training.held_out(self.measure))

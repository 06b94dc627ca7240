"""The flags with which `fit` and `calibrate` are asked for a model."""

from dataclasses import dataclass
from inspect import signature
from typing import TYPE_CHECKING, Annotated, Any

from polycover.cli.flags import METHOD_NAMES, Ignore, Level, Score, Seed, flag
from polycover.cli.groups import flag_group
from polycover.core.errors import InputError

if TYPE_CHECKING:
    from polycover import ConformalRegressor

_SHAPE_HELP = "What auto may choose: any, convex or box."
_GROUP_HELP = "Cover each value of this column on its own."
_SOURCE_HELP = "Cover any mixture of this column's values; new rows may lack it."
_KEEP_HELP = "Copy the calibration rows into the model file, so that predict can --adapt."
_CARRY_HELP = "Columns to leave out of the model and copy to predictions."


@dataclass(frozen=True, kw_only=True)
class Request:
    method: Annotated[str, flag("--method", "NAME", f"One of {METHOD_NAMES}.")] = "auto"
    score: Score = "auto"
    shape: Annotated[str, flag("--shape", "KIND", _SHAPE_HELP)] = "any"
    confidence_level: Level = 0.9
    seed: Seed = 0
    group: Annotated[str | None, flag("--group", "COLUMN", _GROUP_HELP)] = None
    source: Annotated[str | None, flag("--source", "COLUMN", _SOURCE_HELP)] = None
    keep_rows: Annotated[bool, flag("--keep-calibration-rows", None, _KEEP_HELP)] = False
    ignore: Ignore = None
    carry: Annotated[list[str] | None, flag("--carry", "A,B", _CARRY_HELP)] = None

    def estimator(self) -> "ConformalRegressor":
        """An unfitted estimator, whose options have been checked."""
        from polycover import ConformalRegressor
        from polycover.estimators.recipe import Plan
        from polycover.methods.auto import Auto

        if self.shape != "any" and self.method != "auto":
            raise InputError(
                f"--shape limits what auto may choose; {self.method!r} has its own. Drop one."
            )
        method: Any = Auto(shape=self.shape) if self.method == "auto" else self.method
        Plan.of(self.score, method, self.confidence_level, self.seed)
        return ConformalRegressor(
            method=method,
            conformity_score=self.score,
            confidence_level=self.confidence_level,
            random_state=self.seed,
        )


with_model_flags = flag_group("asked", Request, signature(Request).parameters.values())

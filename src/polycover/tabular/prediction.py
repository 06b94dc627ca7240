"""Regions as columns: a prediction and two bounds for each target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl

from polycover.core.checks import as_matrix, column_names, select_columns
from polycover.core.errors import InputError
from polycover.core.rank import Level
from polycover.models.default import DefaultModel
from polycover.regions.region import Region
from polycover.shift.density_ratio import DensityRatio
from polycover.storage.tables import ReadOptions, Table, read_batches
from polycover.storage.tables.formats.sources import Source
from polycover.storage.tables.names import listing
from polycover.tabular.model import TableModel

INSIDE = "inside"
PARTS = ("pred", "lower", "upper")


def read_new_rows(
    model: TableModel, source: Source, options: ReadOptions, carry: Sequence[str] = ()
) -> Iterator[Table]:
    """A file in batches, with the model's features and whichever labels it has."""
    if model.schema is None:
        options = replace(options, text=(*options.text, *_text_features(model)))
    for batch in read_batches(
        source,
        model.schema,
        options,
        required=model.features,
        optional=[*model.targets, *filter(None, [model.source])],
        carry=carry,
        carry_if_present=model.carry,
        batch_rows=model.batch_rows,
    ):
        dates = [c.name for c in batch.schema.columns if c.kind in ("date", "time")]
        if dates and model.schema is None:
            raise InputError(
                f"The model was fitted in Python, so how it saw the dates in {listing(dates)} is "
                "not known. Name them with --text if they were text, or predict from Python."
            )
        yield batch


def _text_features(model: TableModel) -> list[str]:
    fitted = model.estimator.estimator_
    if not isinstance(fitted, DefaultModel):
        return []
    kinds = zip(model.features, fitted.encoder.categories, strict=True)
    return [name for name, categories in kinds if categories is not None]


@dataclass(frozen=True, eq=False)
class TablePredictor:
    """A model at one level; `ratio` is that of an adapted model."""

    model: TableModel
    confidence_level: Level | None = None
    ratio: DensityRatio | None = None

    def region(self, frame: Any) -> Region:
        X, group = select_columns(frame, tuple(self.model.features), "The table"), self.model.group
        return self.model.estimator.predict_region(
            X,
            self.confidence_level,
            likelihood_ratio=None if self.ratio is None else self.ratio.predict(X),
            groups=None if group is None else nw.from_native(frame)[group].to_numpy(),
        )

    def predict(self, frame: Any) -> pl.DataFrame:
        if len(frame):
            return self.columns(self.region(frame), frame)
        select_columns(frame, tuple(self.model.features), "The table")
        schema = {f"{target}_{part}": pl.Float64 for target in self.model.targets for part in PARTS}
        return pl.DataFrame(
            schema=schema | ({INSIDE: pl.Boolean} if self._has_targets(frame) else {})
        )

    def columns(self, region: Region, frame: Any) -> pl.DataFrame:
        """a_pred, a_lower, a_upper and so on; then `inside`, if the frame has every target."""
        targets = self.model.targets
        parts = dict(zip(PARTS, (region.prediction, *region.bounds()), strict=True))
        columns = [
            pl.Series(f"{target}_{part}", values[:, at])
            for at, target in enumerate(targets)
            for part, values in parts.items()
        ]
        if self._has_targets(frame):
            columns.append(_inside(region, as_matrix(frame, "The table", names=tuple(targets))))
        return pl.DataFrame(columns)

    def _has_targets(self, frame: Any) -> bool:
        return set(self.model.targets) <= set(column_names(frame) or ())


def _inside(region: Region, outcomes: Any) -> pl.Series:
    complete = np.flatnonzero(~np.isnan(outcomes).any(axis=1))
    if len(complete) == len(outcomes):
        return pl.Series(INSIDE, region.contains(outcomes))
    unknown = pl.Series(INSIDE, dtype=pl.Boolean).extend_constant(None, len(outcomes))
    if len(complete) == 0:
        return unknown
    return unknown.scatter(complete, pl.Series(region[complete].contains(outcomes[complete])))


def check_distinct(carried: Sequence[str], results: Sequence[str]) -> None:
    if clashes := [name for name in carried if name in results]:
        raise InputError(
            f"The output has its own {listing(clashes)}, so that cannot be carried. Rename it in "
            "the table, or leave it out."
        )

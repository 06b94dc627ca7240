"""From a table to a calibrated model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from polycover.core.errors import InputError
from polycover.core.labels import Label, read_labels
from polycover.estimators.admission import check_values
from polycover.estimators.recipe import Plan
from polycover.estimators.regressor import ConformalRegressor
from polycover.methods.registry import as_method
from polycover.models.given import GivenPredictions
from polycover.storage.tables import Table, choose_columns
from polycover.storage.tables.names import listing
from polycover.tabular.adaptation import check_adaptable, pack_rows
from polycover.tabular.model import TableModel


@dataclass(frozen=True)
class Roles:
    """What each column of a table is for, under the table's own names."""

    targets: list[str]
    features: list[str]
    group: str | None = None
    source: str | None = None

    @classmethod
    def of(
        cls,
        table: Table,
        targets: Sequence[str],
        group: str | None = None,
        source: str | None = None,
    ) -> "Roles":
        """From names as people type them. Every column but targets and source is a feature."""
        if group is not None and source is not None:
            raise InputError(
                "Give --group if new rows will say which group they are in, or --source if they "
                "will not; not both."
            )
        names = table.frame.columns
        chosen = choose_columns(targets, names)
        if not chosen:
            raise InputError(f"--targets names no column. The columns are {listing(names)}.")
        group, source = (_label_column(name, names, chosen) for name in (group, source))
        features = [name for name in names if name not in (*chosen, source)]
        if not features:
            raise InputError("No column is left to predict from. Add one, or ignore fewer.")
        return cls(chosen, features, group, source)

    def around(self, predictions: Sequence[str], features: Sequence[str]) -> "Roles":
        """With no features but a column of predictions for each target, and the named ones."""
        given = choose_columns(predictions, self.features)
        if len(given) != len(self.targets):
            raise InputError(
                f"--predictions names {listing(given)} for the targets {listing(self.targets)}. "
                "Give one column for each target, in the same order."
            )
        used = [*given, *choose_columns(features, self.features), *filter(None, [self.group])]
        return replace(self, features=list(dict.fromkeys(used)))

    def labels(self, frame: pl.DataFrame) -> pl.Series | None:
        """The group or source of each row."""
        name = self.group or self.source
        return None if name is None else frame[name]


def _label_column(name: str | None, available: list[str], targets: list[str]) -> str | None:
    if name is None:
        return None
    found = choose_columns([name], available)
    if len(found) != 1 or found[0] in targets:
        raise InputError(f"A group or source is one column that is no target, not {name!r}.")
    return found[0]


def fit_table(
    estimator: ConformalRegressor,
    table: Table,
    roles: Roles,
    *,
    calibration_size: float = 0.25,
    keep_rows: bool = False,
) -> tuple[TableModel, int]:
    """Train on some rows and calibrate on the others; also returns how many were trained on."""
    frame, plan = table.frame, _plan(estimator)
    targets = frame[roles.targets].to_numpy()
    check_values(targets, "y", tuple(roles.targets), plan.method)
    if keep_rows:
        check_adaptable(plan.method, frame[roles.targets], roles.source)
    seen, kept = plan.split(targets, roles.labels(frame), calibration_size)
    estimator.fit(frame[seen, roles.features], frame[seen, roles.targets])
    return _conformalize(estimator, replace(table, frame=frame[kept]), roles, keep_rows), len(seen)


def calibrate_table(
    estimator: ConformalRegressor, table: Table, roles: Roles, *, keep_rows: bool = False
) -> TableModel:
    """Calibrate around the predictions that `Roles.around` put first among the features."""
    if keep_rows:
        check_adaptable(as_method(estimator.method), table.frame[roles.targets], roles.source)
    given = GivenPredictions(tuple(roles.features[: len(roles.targets)]))
    estimator.set_params(estimator=given, prefit=True)
    model = _conformalize(estimator, table, roles, keep_rows)
    targets, groups = table.frame[roles.targets].to_numpy(), roles.labels(table.frame)
    sizing = table.frame[_plan(estimator).beside_prefit(targets, groups)[2]]
    return replace(model, calibration_counts=_label_counts(sizing, roles))


def _plan(estimator: ConformalRegressor) -> Plan:
    return Plan.of(
        estimator.conformity_score,
        estimator.method,
        estimator.confidence_level,
        estimator.random_state,
    )


def _conformalize(
    estimator: ConformalRegressor, table: Table, roles: Roles, keep_rows: bool
) -> TableModel:
    frame = table.frame
    counts = _label_counts(frame, roles)
    estimator.conformalize(frame[roles.features], frame[roles.targets], groups=roles.labels(frame))
    rows = pack_rows(frame[roles.features + roles.targets]) if keep_rows else None
    carry = tuple(table.carried.columns)
    return TableModel(estimator, table.schema, roles.group, roles.source, carry, counts, rows)


def _label_counts(frame: pl.DataFrame, roles: Roles) -> dict[Label | None, int]:
    observed = ~np.isnan(frame[roles.targets].to_numpy())
    members: dict[Label | None, Any] = {None: slice(None)}
    if (column := roles.labels(frame)) is not None:
        labels, codes = read_labels(column, f"Column {column.name!r}")
        members |= {label: codes == code for code, label in enumerate(labels)}
    return {label: int(observed[rows].sum(axis=0).min()) for label, rows in members.items()}

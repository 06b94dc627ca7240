"""Whether coverage still holds on newly labelled rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.stats import betabinom, binom

from polycover.core.arrays import Bools
from polycover.core.checks import check_probability
from polycover.core.errors import InputError, warn
from polycover.core.guarantee import Guarantee
from polycover.core.labels import Label, read_labels
from polycover.storage.tables.names import listing
from polycover.tabular.prediction import INSIDE, TablePredictor

Law = tuple[float, float] | None


@dataclass(frozen=True)
class Finding:
    """Coverage in one group, or in all rows under the label None.

    `p_value` is the chance of so few covered rows had nothing changed.
    """

    label: Label | None
    n_rows: int
    n_covered: int
    p_value: float
    has_fallen: bool


@dataclass(frozen=True)
class Verdict:
    """The findings, all rows first. `n_partial` rows were judged by the labels that they have."""

    findings: tuple[Finding, ...]
    guarantee: Guarantee
    n_partial: int
    n_unlabelled: int

    @property
    def holds(self) -> bool:
        return not any(finding.has_fallen for finding in self.findings)


def shortfall_p_value(n_covered: int, n_rows: int, level: float, law: Law) -> float:
    """The chance of at most `n_covered`, if the calibration's coverage is a draw from Beta(law).

    Without a law the coverage is taken to be exactly the level.
    """
    chance = binom(n_rows, level) if law is None else betabinom(n_rows, *law)
    return float(chance.cdf(n_covered))


def check_coverage(
    predictor: TablePredictor, frames: Iterable[pl.DataFrame], false_alarm_rate: float = 0.01
) -> Verdict:
    """Test all rows together and each group or source, sharing the rate among the tests."""
    check_probability("--false-alarm-rate", false_alarm_rate)
    model, n_partial, n_unlabelled = predictor.model, 0, 0
    tallies: dict[Label | None, np.ndarray] = {None: np.zeros(2, dtype=int)}
    for frame in frames:
        if absent := [name for name in model.targets if name not in frame.columns]:
            raise InputError(f"A check needs the true values. Add the columns {listing(absent)}.")
        n_gaps = np.isnan(frame[model.targets].to_numpy()).sum(axis=1)
        labelled = n_gaps < len(model.targets)
        n_partial += int((labelled & (n_gaps > 0)).sum())
        n_unlabelled += int((~labelled).sum())
        if (frame := frame.filter(labelled)).height:
            region = predictor.region(frame)
            covered = _covered(predictor.columns(region, frame), frame[model.targets])
            _count(
                tallies, covered, frame.get_column(model.group or model.source or "", default=None)
            )
    if tallies[None][0] == 0:
        raise InputError("No row has a true value to check. Fill in the targets.")

    level, findings = region.guarantee.confidence_level, []
    laws = _laws(predictor, region.guarantee, {label: n for label, (n, _) in tallies.items()})
    for label in sorted(tallies, key=lambda each: (each is not None, str(each))):
        n_rows, n_covered = tallies[label].tolist()
        p_value = shortfall_p_value(n_covered, n_rows, level, laws[label])
        has_fallen = p_value <= false_alarm_rate / len(tallies) and n_covered < level * n_rows
        findings.append(Finding(label, n_rows, n_covered, p_value, has_fallen))
    return Verdict(tuple(findings), region.guarantee, n_partial, n_unlabelled)


def _covered(results: pl.DataFrame, outcomes: pl.DataFrame) -> Bools:
    """A row with gaps misses only if a label is out of bounds, which cannot add false alarms."""
    within = pl.all_horizontal(
        pl.lit(y).is_between(pl.col(f"{y.name}_lower"), pl.col(f"{y.name}_upper")).fill_null(True)
        for y in outcomes
    )
    return results.select(pl.col(INSIDE).fill_null(within)).to_series().to_numpy()


def _count(
    tallies: dict[Label | None, np.ndarray], covered: Bools, column: pl.Series | None
) -> None:
    tallies[None] += len(covered), covered.sum()
    if column is not None:
        labels, codes = read_labels(column.drop_nulls(), f"Column {column.name!r}")
        hits = np.bincount(codes, covered[column.is_not_null().to_numpy()]).astype(int)
        for label, tally in zip(labels, np.column_stack([np.bincount(codes), hits]), strict=True):
            tallies[label] = tallies.get(label, 0) + tally


def _laws(
    predictor: TablePredictor, guarantee: Guarantee, n_new: dict[Label | None, int]
) -> dict[Label | None, Law]:
    """The method's own law, or else that of one threshold on as many calibration rows."""
    model, level = predictor.model, guarantee.confidence_level
    if guarantee.coverage_law is not None:
        return dict.fromkeys(n_new, guarantee.coverage_law)
    if not model.calibration_counts:
        warn(
            "The model file does not say how many rows calibrated it, so the test allows only for "
            "chance in the new rows, and alarms more often than stated."
        )
        return dict.fromkeys(n_new)
    fewest = min(model.calibration_counts.values())
    sizes: dict[Label | None, float] = {k: model.calibration_counts.get(k, fewest) for k in n_new}
    if model.source is not None:
        sizes[None] = fewest
    elif model.group is not None:  # as many rows as give the variance of this mixture of groups
        groups = [label for label in n_new if label is not None]
        sizes[None] = 1 / sum((n_new[g] / n_new[None]) ** 2 / (sizes[g] + 2) for g in groups) - 2
    return {label: (level * (n + 1), (1 - level) * (n + 1)) for label, n in sizes.items()}

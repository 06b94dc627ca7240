"""The three splits that Xu et al. (2025) published, and how a method is judged on them."""

import warnings
from typing import NamedTuple

import numpy as np
import polars as pl
import torch
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import polycover as pc
from polycover.shift.diagnostics import LEVELS
from polycover.shift.weighted import WeightedSizes

TABLES = {"Airfoil": "airfoil", "US": "flu_us_states", "Japan": "flu_japan"}
HEADER = (*TABLES, "Mean gap", "Smaller than worst case", "Unbounded")


class Rows(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    sources: np.ndarray


class Split(NamedTuple):
    train: Rows
    cal: Rows
    mixtures: list[Rows]


class Result(NamedTuple):
    gap: float
    size: float
    unbounded: float = 0.0


def set_up():
    """More threads only slow such small work, and unbounded intervals are counted instead."""
    torch.set_num_threads(1)
    threadpool_limits(1)
    warnings.simplefilter("ignore", pc.PolycoverWarning)


def load_split(folder, table):
    frame = pl.read_csv(folder / f"wrcp_{TABLES[table]}_trial1.csv", infer_schema_length=None)
    train, cal, test = (frame.filter(pl.col("split") == s) for s in ("train", "cal", "test"))
    train, cal, *mixtures = (
        Rows(part[:, 3:-1].to_numpy(), part[:, -1].to_numpy(), part["source"].to_numpy())
        for part in (train, cal, *test.partition_by("test_set"))
    )
    return Split(train, cal, mixtures)


def train_network(split, reference=None, **options):
    X, y, sources = split.train
    return pc.shift.WassersteinRegressor(**options).fit(X, y, sources=sources, reference=reference)


def around(network):
    return pc.ConformalRegressor(network, "ball", "residual", prefit=True)


def estimate_ratios(ratio, split, sources=None):
    """For each mixture, the ratios of the calibration rows and of its own."""
    X = split.cal.X
    fits = ((clone(ratio).fit(X, new.X, sources=sources), new) for new in split.mixtures)
    return [(fit.predict(X, sources=sources), fit.predict(new.X)) for fit, new in fits]


def summarize(outcomes):
    """The means over (level, covered, widths) triples; the size is that of bounded intervals."""
    rows = [
        (abs(covered.mean() - level), widths[np.isfinite(widths)].mean(), np.isinf(widths).mean())
        for level, covered, widths in outcomes
    ]
    return Result(*map(float, np.mean(rows, axis=0)))


def unweighted(model_at, split):
    """The result of the calibrated model that `model_at` gives for each level."""
    rows, ends = _joined(split.mixtures)
    outcomes = []
    for level in LEVELS:
        region = model_at(level).predict_region(rows.X, confidence_level=level)
        parts = np.split(region.contains(rows.y), ends), np.split(region.volume(), ends)
        outcomes += [(level, *part) for part in zip(*parts, strict=True)]
    return summarize(outcomes)


def weighted(model, split, ratios, own_weight=True):
    """Weights only rescale intervals, so the model is asked once and its errors are reused."""
    rows, ends = _joined(split.mixtures)
    errors, _ = _scaled_errors(model.conformalize(split.cal.X, split.cal.y), split.cal)
    new_errors, units = (np.split(part, ends) for part in _scaled_errors(model, rows))
    outcomes = []
    for error, unit, (old, new) in zip(new_errors, units, ratios, strict=True):
        pool = WeightedSizes.of(errors, old)
        for level in LEVELS:
            radii = pool.cut(level, np.asarray(new) * own_weight)
            outcomes.append((level, error <= radii, 2 * radii * unit))
    return summarize(outcomes)


def cells(results, worst_cases):
    """A row under HEADER, from one result for each table."""
    gaps, sizes, unbounded = np.transpose(results)
    saving = np.mean(1 - sizes / [each.size for each in worst_cases])
    pairs = (f"{gap:.3f} / {size:.2f}" for gap, size in zip(gaps, sizes, strict=True))
    return [*pairs, f"{gaps.mean():.3f}", f"{saving:.0%}", f"{unbounded.mean():.1%}"]


def _joined(mixtures):
    """The mixtures as one set of rows, and where to split it again."""
    ends = np.cumsum([len(each.y) for each in mixtures])[:-1]
    return Rows(*map(np.concatenate, zip(*mixtures, strict=True))), ends


def _scaled_errors(model, rows):
    """Each row's absolute error in units of its own interval, and that unit."""
    lower, upper = (end[:, 0] for end in model.predict_region(rows.X).bounds())
    return np.abs(rows.y - (lower + upper) / 2) / (upper - lower), upper - lower

"""Methods side by side, over repeated splits."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from polycover.core.checks import Names, as_seed, check_count, require_finite
from polycover.core.errors import InputError
from polycover.core.guarantee import Guarantee
from polycover.core.progress import report
from polycover.core.rank import Level, percent
from polycover.estimators.columns import read_examples
from polycover.estimators.recipe import Plan
from polycover.evaluation.trial import Outcome, run_split
from polycover.models.training import Examples

_PROVED = ("finite-sample", "high-confidence")
_STRONGEST_FIRST = (*_PROVED, "asymptotic", "long-run", "heuristic")
_FEWEST_ROWS = 8


@dataclass(frozen=True)
class Result:
    """One method's results, as means over the splits; nan where it could not run.

    Attributes
    ----------
    name : str
    guarantee : Guarantee or None
        The weakest that it gave on any split.
    choice : str
        The method and score that it used most often.
    coverage, coverage_error : float
        Joint coverage on test rows, and its standard error.
    width : float
        The d-th root of the geometric-mean volume.
    worst_slab : float
    by_size : tuple of float
        Coverage in each fifth of the test rows, from the smallest regions to the largest.
    seconds : float
        To learn the shape, calibrate and predict. The shared model is not counted, and a
        learned score counts for the first method that uses it.
    notes : tuple of str
        Its warnings, or why it could not run.
    """

    name: str
    guarantee: Guarantee | None
    choice: str
    coverage: float
    coverage_error: float
    width: float
    worst_slab: float
    by_size: tuple[float, ...]
    seconds: float
    notes: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. Print it, or iterate over its results, the narrowest first.

    Attributes
    ----------
    results : tuple of Result
    confidence_level : float
    n_rows, n_splits : int
    target_names : tuple of str, or None
    """

    results: tuple[Result, ...]
    confidence_level: float
    n_rows: int
    n_splits: int
    target_names: Names | None

    @property
    def best(self) -> Result | None:
        """The narrowest bounded result whose coverage is proved, and is borne out here."""
        for result in self.results:
            proved = result.guarantee is not None and result.guarantee.kind in _PROVED
            covers = result.coverage + 3 * result.coverage_error >= self.confidence_level
            if proved and covers and result.width < np.inf:
                return result
        return None

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, name: str) -> Result:
        return {result.name: result for result in self.results}[name]

    def __repr__(self) -> str:
        space = max(len(result.name) for result in self.results) + 2
        lines = [
            f"{percent(self.confidence_level)} regions, {self.n_splits} splits of {self.n_rows} rows",
            f"{'method':<{space}}{'guarantee':<17}coverage  worst slab  worst fifth  width",
        ]
        for r in self.results:
            if r.guarantee is None:
                lines.append(f"{r.name:<{space}}could not run: {r.notes[0]}")
            else:
                shares = f"{r.coverage:<10.3f}{r.worst_slab:<12.3f}{min(r.by_size):<13.3f}"
                lines.append(f"{r.name:<{space}}{r.guarantee.kind:<17}{shares}{r.width:.4g}")
        return "\n".join(lines)


def compare(
    X: Any,
    y: Any,
    methods: Iterable[Any] | None = None,
    *,
    estimator: Any = None,
    conformity_score: Any = "auto",
    confidence_level: Level = 0.9,
    n_splits: int = 5,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Comparison:
    """Use to see which method gives the smallest valid regions on your data.

    Each split trains one model on half of the rows, calibrates every method on a quarter and
    tests on the rest. Afterwards, fit the method that you choose anew.

    Parameters
    ----------
    X, y : features, and targets (n, d)
    methods : iterable, optional
        Names, objects from `polycover.methods`, or (method, conformity_score) pairs. By default,
        those that suit the data, and an ellipsoid on plain residuals as a baseline.
    estimator, conformity_score, confidence_level, random_state : as in `ConformalRegressor`
    n_splits : int
    n_jobs : int, optional
        Splits run in parallel through joblib, on whichever backend is active.

    Returns
    -------
    Comparison
    """
    check_count("n_splits", n_splits)
    examples, seed = read_examples(X, y), as_seed(random_state)
    if len(examples) < _FEWEST_ROWS:
        raise InputError(
            f"A comparison needs {_FEWEST_ROWS} rows or more; there are {len(examples)}."
        )
    entries = _suitable(examples) if methods is None else methods
    entries = [entries] if isinstance(entries, str) else list(entries)
    if not entries:
        raise InputError("methods is empty. Name at least one, or leave it out.")
    pairs = [entry if isinstance(entry, tuple) else (entry, conformity_score) for entry in entries]
    plans = [Plan.of(score, method, confidence_level, seed) for method, score in pairs]
    require_finite(examples.targets, "y", "Correct those rows.", examples.names, allow_nan=True)

    seeds = np.random.default_rng(seed).integers(2**32, size=n_splits).tolist()
    jobs = (delayed(run_split)(estimator, examples, plans, each) for each in seeds)
    splits = []
    report("Comparing", 0, n_splits)
    for outcomes in Parallel(n_jobs, return_as="generator")(jobs):
        splits.append(outcomes)
        report("Comparing", len(splits), n_splits)

    level = float(plans[0].goal.level)
    results = [
        _summarise(name, outcomes, level, len(examples))
        for name, outcomes in zip(_names(entries, plans), zip(*splits, strict=True), strict=True)
    ]
    results.sort(key=lambda result: (np.isnan(result.width), result.width))
    return Comparison(tuple(results), level, len(examples), n_splits, examples.names)


def _suitable(examples: Examples) -> list[Any]:
    if np.isnan(examples.targets).any():
        return ["auto", "bonferroni", "gaussian-copula", ("bonferroni", "residual")]
    n_targets = examples.targets.shape[1]
    methods = ["auto", "ellipsoid", "density", "max", "vine", "bonferroni"]
    if n_targets <= 3:
        methods += ["exact-ot", "entropic-ot", "scenario-removal"]
    return [*methods, ("ellipsoid", "residual")]


def _names(entries: list[Any], plans: list[Plan]) -> list[str]:
    names, seen = [], Counter[str]()
    for entry, plan in zip(entries, plans, strict=True):
        score = "auto" if len(plan.scores) > 1 else plan.scores[0].name
        name = f"{plan.method.name} ({score})" if isinstance(entry, tuple) else plan.method.name
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return names


def _summarise(name: str, outcomes: tuple[Outcome, ...], level: float, n_rows: int) -> Result:
    notes = max((outcome.notes for outcome in outcomes), key=len)
    guarantees = [outcome.guarantee for outcome in outcomes if outcome.guarantee is not None]
    if len(guarantees) < len(outcomes):
        notes = next(outcome.notes for outcome in outcomes if outcome.guarantee is None)
        return Result(name, None, "", np.nan, np.nan, np.nan, np.nan, (), np.nan, notes)

    def mean(field: str) -> Any:
        return np.ma.fix_invalid([getattr(o, field) for o in outcomes]).mean(axis=0, dtype=float)

    log_widths = np.array([outcome.log_width for outcome in outcomes])
    return Result(
        name=name,
        guarantee=max(guarantees, key=lambda each: _STRONGEST_FIRST.index(each.kind)),
        choice=Counter(outcome.choice for outcome in outcomes).most_common(1)[0][0],
        coverage=float(mean("coverage")),
        # Calibration rows and test rows, a quarter each, both add their sampling error.
        coverage_error=float(np.sqrt(level * (1 - level) * 8 / n_rows / len(outcomes))),
        width=np.inf if np.isposinf(log_widths).any() else float(np.exp(log_widths.mean())),
        worst_slab=float(np.ma.filled(mean("worst_slab"), np.nan)),
        by_size=tuple(np.ma.filled(mean("by_size"), np.nan).tolist()),
        seconds=float(mean("seconds")),
        notes=notes,
    )

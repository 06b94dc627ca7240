"""Methods side by side, over repeated splits."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from polycover.core.checks import Names, as_seed, check_choice, check_count, require_finite
from polycover.core.errors import InputError
from polycover.core.progress import report
from polycover.core.rank import Level, percent
from polycover.estimators.columns import read_examples
from polycover.estimators.recipe import Plan
from polycover.evaluation.result import Result, objection, summarise
from polycover.evaluation.trial import Example, run_split
from polycover.methods.base import Method
from polycover.models.training import Examples

_FEWEST_ROWS = 8


@dataclass(frozen=True, eq=False, repr=False)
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
    _examples: dict[str, Example]
    _has_own_model: bool
    _lacks_labels: bool

    @property
    def best(self) -> Result | None:
        """The narrowest bounded result whose coverage is proved, and is borne out here."""
        return next((result for result in self.results if not objection(result)), None)

    def write_report(
        self, path: str | os.PathLike[str], *, fit_arguments: Sequence[str] | None = None
    ) -> None:
        """Use to share the comparison, as one HTML page that needs no other file.

        The page's pictures show the true values of up to 30 test rows.

        Parameters
        ----------
        path : str or path
        fit_arguments : sequence of str, optional
            The arguments with which `polycover fit` reads the same data, such as
            ["data.csv", "--targets", "a,b"]. The page then gives a command, and not Python code.
        """
        from polycover.evaluation.report.page import write_page

        write_page(self, path, fit_arguments)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, name: str) -> Result:
        by_name = {result.name: result for result in self.results}
        check_choice("name", name, by_name)
        return by_name[name]

    def __repr__(self) -> str:
        space = max(len("method"), *(len(result.name) for result in self.results)) + 2
        splits = f"{self.n_splits} split" + "s" * (self.n_splits > 1)
        lines = [
            f"{percent(self.confidence_level)} regions, {splits} of {self.n_rows} rows",
            f"{'method':<{space}}{'guarantee':<17}coverage  worst slab  worst fifth  width",
        ]
        for r in self.results:
            if r.guarantee is None:
                lines.append(f"{r.name:<{space}}could not run: {r.notes[0]}")
            else:
                shares = f"{r.coverage:<10.3f}{r.worst_slab:<12.3f}{r.worst_fifth:<13.3f}"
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
    entries = [entries] if isinstance(entries, str | Method) else list(entries)
    if not entries:
        raise InputError("methods is empty. Name at least one, or leave it out.")
    pairs = [entry if isinstance(entry, tuple) else (entry, conformity_score) for entry in entries]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("A tuple in methods must be a pair: (method, conformity_score).")
    plans = [Plan.of(score, method, confidence_level, seed) for method, score in pairs]
    require_finite(examples.targets, "y", "Correct those rows.", examples.names, allow_nan=True)

    seeds = np.random.default_rng(seed).integers(2**32, size=n_splits).tolist()
    jobs = (
        delayed(run_split)(estimator, examples, plans, each, keep_examples=index == 0)
        for index, each in enumerate(seeds)
    )
    splits = []
    report("Comparing", 0, n_splits)
    for outcomes in Parallel(n_jobs, return_as="generator")(jobs):
        splits.append(outcomes)
        report("Comparing", len(splits), n_splits)

    names = _names(entries, plans)
    results = [
        summarise(name, plan, outcomes, len(examples))
        for name, plan, *outcomes in zip(names, plans, *splits, strict=True)
    ]
    results.sort(key=lambda result: (np.isnan(result.width), result.width))
    return Comparison(
        results=tuple(results),
        confidence_level=float(plans[0].goal.level),
        n_rows=len(examples),
        n_splits=n_splits,
        target_names=examples.names,
        _examples={n: o.example for n, o in zip(names, splits[0], strict=True) if o.example},
        _has_own_model=estimator is not None,
        _lacks_labels=bool(np.isnan(examples.targets).any()),
    )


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

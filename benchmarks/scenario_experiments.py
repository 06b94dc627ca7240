"""Untimed: the experiments of Lützow et al., and how often coverage falls short.

scm20d is by Spyromitros-Xioufis, Tsoumakas, Groves and Vlahavas (2016). bio is Rana's CASP table,
with the two targets of Feldman et al. (2023).
"""

import argparse
import sys
import warnings
from fractions import Fraction

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import minmax_scale, scale

import polycover as pc
from benchmarks.scenario_paper import LEVEL, split_beta, vehicle_errors
from benchmarks.suite import load_table, print_table
from polycover.methods import EllipsoidUnion, ScenarioRelaxation, ScenarioRemoval
from polycover.regions.ball import NormGauge
from polycover.regions.whitening import Whitening

REFERENCE = "`ellipsoid`, around the mean error, ½: the reference"


class UncentredEllipsoid(pc.methods.Ellipsoid):
    """The paper's baseline: the sample covariance, around the prediction itself."""

    def learn(self, shape_rows, goal):
        root, ones = np.linalg.cholesky(np.cov(shape_rows.values.T)).T, np.ones(shape_rows.n_dims)
        return NormGauge(Whitening(0 * ones, ones, root))


def contenders(beta, lobed):
    """Each method with the share of the rows that calibrate; the others give it a shape."""
    adaptive = ScenarioRelaxation(beta=beta, penalties="adaptive")
    three = ScenarioRelaxation(beta=beta, n_components=3)
    methods = {
        "Ball (SCP-1)": (pc.methods.Ball(), 1),
        "Ellipsoid around the prediction, ¼ (SCP-2A)": (UncentredEllipsoid(), 1 / 4),
        "The same, ½ (SCP-3A)": (UncentredEllipsoid(), 1 / 2),
        REFERENCE: (pc.methods.Ellipsoid(shrinkage=0.0), 1 / 2),
        "Removal (RemMCP)": (ScenarioRemoval(), 1),
        "Removal, `pad=False`": (ScenarioRemoval(pad=False), 1),
        "Removal, free centre": (ScenarioRemoval(free_center=True), 1),
        "Relaxation, Algorithm 1 (RelMCP-A)": (adaptive, 1),
        "Relaxation, lattice": (ScenarioRelaxation(beta=beta), 1),
    }
    unions = {
        "`ellipsoid-union`, ¼ (SCP-2B)": (EllipsoidUnion(), 1 / 4),
        "The same, ½ (SCP-3B)": (EllipsoidUnion(), 1 / 2),
        "Relaxation, three ellipsoids (RelMCP-B)": (three, 1),
    }
    return methods | unions if lobed else methods


def measure(method, share, errors, test, level, seed):
    kept, shape = np.split(errors, [int(share * len(errors))])
    shape_scores = shape if len(shape) else None
    with warnings.catch_warnings(action="ignore", category=pc.PolycoverWarning):
        region = pc.calibrate(
            kept, method, shape_scores=shape_scores, random_state=seed, confidence_level=level
        ).region()
    return 100 * region.contains(test).mean(), region.volume()


def column(draws, level=LEVEL, lobed=False):
    """A cell for each method. `draws` are pairs of calibration and test errors."""
    results = {}
    for seed, (errors, test) in enumerate(draws):
        for name, (method, share) in contenders(split_beta(len(errors), level), lobed).items():
            results.setdefault(name, []).append(measure(method, share, errors, test, level, seed))
    unit, cells = np.mean(results[REFERENCE], axis=0)[1], {}
    for name, runs in results.items():
        coverages, volumes = np.transpose(runs)
        spread = f"{coverages.mean():.1f} ± {coverages.std(ddof=1):.2f}"
        cells[name] = f"{spread}; {volumes.mean() / unit:.2f}"
    return cells


def print_columns(cases):
    """`cases` gives pairs of a title and a `column`."""
    columns = {}
    for title, cells in cases:
        print(f"Done: {title}", file=sys.stderr)
        columns[title] = cells
    rows = [(name, *(each[name] for each in columns.values())) for name in cells]
    print_table(["method", *columns], rows)


def network_errors(X, Y, train, rest):
    """The errors on the other rows of a 64-64 network, in shares of each target's range."""
    X, Y = scale(X), minmax_scale(Y)
    network = MLPRegressor(hidden_layer_sizes=(64, 64), max_iter=100, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(X[train], scale(Y[train]))
    return Y[rest] - Y[train].mean(axis=0) - network.predict(X[rest]) * Y[train].std(axis=0)


def vehicle(n_runs):
    for horizon in (2, 30, 50):
        pool = vehicle_errors(2000 * n_runs, horizon, 0).reshape(n_runs, 2000, 2)
        test = vehicle_errors(10_000, horizon, 1)
        yield f"T = {horizon}", column(((errors, test) for errors in pool), lobed=True)


def scm20d(folder, n_runs):
    (X, Y), rng = load_table(folder, "scm20d"), np.random.default_rng(0)
    train, rest = np.split(rng.permutation(len(X)), [3000])
    for n_dims in (2, 4, 6, 8):
        errors = network_errors(X, Y[:, :n_dims], train, rest)
        draws = (np.split(rng.permutation(errors), [1000]) for _ in range(n_runs))
        yield f"d = {n_dims}", column(draws)


def bio(folder, n_runs):
    (X, Y), rng = load_table(folder, "bio"), np.random.default_rng(0)
    errors = network_errors(X, Y, *np.split(rng.permutation(len(X)), [5000]))
    for percent in (85, 95, 98, 99):
        draws = (np.split(rng.permutation(errors)[:12_000], [2000]) for _ in range(n_runs))
        yield f"level {percent}%", column(draws, Fraction(percent, 100))


def failures(n_runs, n_rows=400, level=0.9, beta=0.05):
    """How often each method covers too little, with its rows as drawn and sorted by size."""
    pool = vehicle_errors(n_rows * n_runs, 30, 0).reshape(n_runs, n_rows, 2)
    test = vehicle_errors(20_000, 30, 1)
    by_size = np.array([rows[np.argsort(np.linalg.norm(rows, axis=1))] for rows in pool])
    for method in (ScenarioRemoval(beta=beta), ScenarioRelaxation(beta=beta)):
        for order, samples in (("as drawn", pool), ("sorted", by_size)):
            regions = (pc.calibrate(rows, method).region(level) for rows in samples)
            coverages = np.array([region.contains(test).mean() for region in regions])
            spread = f"{100 * coverages.mean():.1f} ± {100 * coverages.std(ddof=1):.2f}"
            yield f"`{method.name}`", order, spread, np.sum(coverages < level), int(beta * n_runs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["vehicle", "scm20d", "bio", "failures"])
    parser.add_argument("--data", help="the folder of public tables, for scm20d and bio")
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    if options.experiment == "failures":
        print_table(["method", "rows", "coverage", "short", "allowed"], failures(options.runs))
    elif options.experiment == "vehicle":
        print_columns(vehicle(options.runs))
    elif options.data is None:
        parser.error(f"{options.experiment} needs --data")
    else:
        experiment = scm20d if options.experiment == "scm20d" else bio
        print_columns(experiment(options.data, options.runs))


if __name__ == "__main__":
    main()

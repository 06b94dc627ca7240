"""Untimed: the vehicle and scm20d experiments of Lützow et al., and how often coverage is short.

scm20d is by Spyromitros-Xioufis, Tsoumakas, Groves and Vlahavas (2016).
"""

import argparse
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import minmax_scale, scale

import polycover as pc
from benchmarks.scenario_paper import LEVEL, split_beta, vehicle_errors
from benchmarks.suite import load_table, print_table
from polycover.methods.scenario import EllipsoidUnion, ScenarioRelaxation, ScenarioRemoval
from polycover.regions.ball import NormGauge
from polycover.regions.whitening import Whitening

HEADER = ["case", "method", "coverage", "its s.d.", "short", "mean volume", "median", "unbounded"]
REFERENCE = "ellipsoid around the mean error, 1/2 calibrates"


class UncentredEllipsoid(pc.methods.Ellipsoid):
    """The paper's baseline: the sample covariance, around the prediction itself."""

    def learn(self, shape_rows, goal):
        root, ones = np.linalg.cholesky(np.cov(shape_rows.values.T)).T, np.ones(shape_rows.n_dims)
        return NormGauge(Whitening(0 * ones, ones, root))


def contenders(n_rows, lobed):
    """Each method with the share of the rows that calibrate; the others give it a shape."""
    beta = split_beta(n_rows)
    methods = {
        "ball (SCP-1)": (pc.methods.Ball(), 1),
        "ellipsoid, 1/4 calibrates (SCP-2A)": (UncentredEllipsoid(), 1 / 4),
        "ellipsoid, 1/2 calibrates (SCP-3A)": (UncentredEllipsoid(), 1 / 2),
        REFERENCE: (pc.methods.Ellipsoid(shrinkage=0.0), 1 / 2),
        "removal (RemMCP)": (ScenarioRemoval(), 1),
        "relaxation, Algorithm 1 (RelMCP-A)": (
            ScenarioRelaxation(beta=beta, penalties="adaptive"),
            1,
        ),
        "relaxation, lattice": (ScenarioRelaxation(beta=beta), 1),
    }
    if not lobed:
        return methods | {"removal, pad=False": (ScenarioRemoval(pad=False), 1)}
    return methods | {
        "removal, free centre": (ScenarioRemoval(free_center=True), 1),
        "union, 1/4 calibrates (SCP-2B)": (EllipsoidUnion(), 1 / 4),
        "union, 1/2 calibrates (SCP-3B)": (EllipsoidUnion(), 1 / 2),
        "relaxed union (RelMCP-B)": (ScenarioRelaxation(beta=beta, n_components=3), 1),
    }


def measure(method, share, errors, test, seed):
    kept, shape = np.split(errors, [int(share * len(errors))])
    region = pc.calibrate(kept, method, shape if len(shape) else None, seed, confidence_level=LEVEL)
    with warnings.catch_warnings(action="ignore", category=pc.PolycoverWarning):
        return region.region().contains(test).mean(), region.region().volume()


def summarise(case, draws, lobed):
    """`draws` are pairs of calibration and test errors. Volumes are relative to REFERENCE."""
    results = {}
    for seed, (errors, test) in enumerate(draws):
        for name, (method, share) in contenders(len(errors), lobed).items():
            results.setdefault(name, []).append(measure(method, share, errors, test, seed))
    unit = np.mean(results[REFERENCE], axis=0)[1]
    for name, runs in results.items():
        coverages, volumes = np.transpose(runs)
        spread = f"{coverages.mean():.4f}", f"{coverages.std(ddof=1):.4f}"
        sizes = volumes.mean() / unit, np.median(volumes) / unit, np.isinf(volumes).sum()
        yield case, name, *spread, np.sum(coverages < float(LEVEL)), *sizes


def vehicle(n_runs):
    for horizon in (2, 30, 50):
        pool = vehicle_errors(2000 * n_runs, horizon, 0).reshape(n_runs, 2000, 2)
        test = vehicle_errors(10_000, horizon, 1)
        yield from summarise(f"T = {horizon}", ((errors, test) for errors in pool), lobed=True)


def scm20d(folder, n_runs):
    X, Y = load_table(folder, "scm20d")
    rng = np.random.default_rng(0)
    train, rest = np.split(rng.permutation(len(X)), [3000])
    X, Y = scale(X), minmax_scale(Y)
    for n_dims in (2, 4, 6, 8):
        network = MLPRegressor(hidden_layer_sizes=(64, 64), max_iter=100, random_state=0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            network.fit(X[train], scale(Y[train, :n_dims]))
        predicted = network.predict(X[rest]) * Y[train, :n_dims].std(axis=0)
        errors = Y[rest, :n_dims] - Y[train, :n_dims].mean(axis=0) - predicted
        draws = (np.split(rng.permutation(errors), [1000]) for _ in range(n_runs))
        yield from summarise(f"d = {n_dims}", draws, lobed=False)


def failures(n_runs, n_rows=400, level=0.9):
    """How often each method covers too little, with its rows as drawn and sorted by size."""
    pool = vehicle_errors(n_rows * n_runs, 30, 0).reshape(n_runs, n_rows, 2)
    test = vehicle_errors(20_000, 30, 1)
    by_size = np.array([rows[np.argsort(np.linalg.norm(rows, axis=1))] for rows in pool])
    for method in (ScenarioRemoval(beta=0.05), ScenarioRelaxation(beta=0.05)):
        for order, samples in (("as drawn", pool), ("sorted", by_size)):
            regions = (pc.calibrate(rows, method).region(level) for rows in samples)
            coverages = np.array([region.contains(test).mean() for region in regions])
            spread = f"{coverages.mean():.4f}", f"{coverages.std(ddof=1):.4f}"
            yield method.name, order, *spread, np.sum(coverages < level)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=["vehicle", "scm20d", "failures"])
    parser.add_argument("--data", help="the folder of public tables, for scm20d")
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    if options.experiment == "scm20d" and options.data is None:
        parser.error("scm20d needs --data")
    if options.experiment == "failures":
        print_table(["method", "rows", *HEADER[2:5]], failures(options.runs))
    elif options.experiment == "vehicle":
        print_table(HEADER, vehicle(options.runs))
    else:
        print_table(HEADER, scm20d(options.data, options.runs))


if __name__ == "__main__":
    main()

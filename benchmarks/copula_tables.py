"""Coverage and size of the box methods beside Tables 1 and 2 of Park and Cho.

Untimed. Run `python -m benchmarks.copula_tables --data FOLDER`.
"""

import argparse
import math

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import MultiTaskLasso
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polycover as pc
from benchmarks.suite import load_table, print_table
from polycover.methods import Ball, VineOneStep

# Training rows and calibration rows; the latter are the paper's.
SIZES = {
    "penicillin": (300, 96),
    "stock_portfolio": (189, 63),
    "rf1": (2000, 225),
    "scm20d": (2000, 448),
}
MOST_TEST_ROWS = 5000
# Coverage and log-volume, in the order of SIZES.
PAPER = {
    "sidak": ("0.96, 4.1", "0.90, -2.4", "0.96, 29.2", "0.96, 114.1"),
    "ball": ("0.93, 4.5", "0.90, -1.8", "0.92, 27.7", "0.89, 109.0"),
    "empirical-copula": ("0.93, 3.7", "0.50, -4.7", "0.42, 21.2", "0.75, 108.5"),
    "vine-plugin": ("0.91, 3.7", "0.87, -2.9", "0.91, 25.0", "0.92, 111.4"),
    "vine-onestep, one step": ("0.90, 3.5", "0.90, -2.8", "0.91, 25.1", "0.90, 110.6"),
}
METHODS = {
    **{name: name for name in ("bonferroni", "sidak", "ball")},
    "ball, L1": Ball(norm=1),
    "ball, L∞": Ball(norm=math.inf),
    "max": "max",
    **{name: name for name in ("empirical-copula", "vine-plugin")},
    "vine-onestep, one step": VineOneStep(correction="single"),
    "vine-onestep": "vine-onestep",
    "gaussian-copula": "gaussian-copula",
    "vine, prefit": "vine",
    "vine": "vine",
}


def lasso():
    model = make_pipeline(StandardScaler(), MultiTaskLasso(0.1))
    return TransformedTargetRegressor(model, transformer=StandardScaler())


def trial(X, Y, n_train, n_calibration, seed):
    """Coverage and log-volume of each method on one split."""
    rows = np.random.default_rng(seed).permutation(len(X))
    train, rest = rows[:n_train], rows[n_train:][: n_calibration + MOST_TEST_ROWS]
    errors = Y[rest] - lasso().fit(X[train], Y[train]).predict(X[rest])
    out_of_fold = Y[train] - cross_val_predict(lasso(), X[train], Y[train])
    results = []
    for label, method in METHODS.items():
        shape_rows = out_of_fold if label in ("vine", "max") else None
        region = pc.calibrate(errors[:n_calibration], method, shape_rows, seed).region(0.9)
        results.append((region.contains(errors[n_calibration:]).mean(), region.log_volume()))
    return results


def compare(name, X, Y, n_splits):
    trials = np.array([trial(X, Y, *SIZES[name], seed) for seed in range(n_splits)])
    coverage, log_volume = trials.mean(axis=0).T
    errors = trials[..., 0].std(axis=0) / np.sqrt(n_splits)
    widths = np.exp((log_volume - log_volume[0]) / Y.shape[1])
    rows = [
        (
            label,
            f"{coverage[index]:.3f} ± {errors[index]:.3f}",
            f"{log_volume[index]:.1f}",
            f"{widths[index]:.2f}",
            PAPER[label][list(SIZES).index(name)] if label in PAPER else "",
        )
        for index, label in enumerate(METHODS)
    ]
    print(f"\n{name}: d = {Y.shape[1]}, n = {SIZES[name][1]}, {n_splits} splits\n")
    print_table(["Method", "Coverage", "Log-volume", "Width / Bonferroni", "Paper"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of public tables")
    parser.add_argument("--tables", nargs="+", choices=list(SIZES), default=list(SIZES))
    parser.add_argument("--splits", type=int, default=30)
    options = parser.parse_args()
    for name in options.tables:
        if name == "penicillin":
            X, Y = pc.datasets.make_penicillin(10_000)
            Y = Y / Y.std(axis=0)  # the paper's figures fit these units
        else:
            X, Y = load_table(options.data, name)
        compare(name, X, Y, options.splits)


if __name__ == "__main__":
    main()

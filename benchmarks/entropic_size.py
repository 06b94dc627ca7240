"""Width of default entropic-ot regions on the size suite, against ott-jax's scaling.

Width is the d-th root of the volume at 90%, relative to the Mahalanobis ellipsoid. Every method
gets the same forest, out-of-bag residuals as shape rows, and the same calibration rows.
"""

import argparse
import warnings

import numpy as np

import polycover as pc
from benchmarks.suite import SIZE_SUITE, load_table, print_table, shared_forest, splits

METHODS = {
    "ellipsoid": "ellipsoid",
    "default": pc.methods.EntropicOT(),
    # ott-jax's defaults
    "max-norm": pc.methods.EntropicOT(epsilon=0.1, n_targets=8192, scaling="max-norm"),
}
UNLIKE_UNITS = ("bio", "house")


def measure(seed, train, calibration, test):
    """Log-width and coverage of each method on one split."""
    forest = shared_forest(seed).set_params(oob_score=True).fit(*train)
    shape_scores = train[1] - forest.oob_prediction_
    scores, test_scores = (Y - forest.predict(X) for X, Y in (calibration, test))
    for method in METHODS.values():
        region = pc.calibrate(scores, method, shape_scores, seed).region(0.9)
        yield region.log_volume() / scores.shape[1], region.contains(test_scores).mean()


def summary(log_widths, coverages):
    ellipsoid, default, max_norm = log_widths
    return *np.exp([default - ellipsoid, max_norm - ellipsoid, default - max_norm]), *coverages[1:]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of public tables")
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--tables", nargs="+", default=SIZE_SUITE)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pc.PolycoverWarning)  # an unbounded region shows as inf
    means, table = {}, []
    for name in options.tables:
        X, Y = load_table(options.data, name)
        results = [list(measure(*split)) for split in splits(X, Y, options.splits)]
        means[name] = np.mean(results, axis=0).T
        table.append([name, Y.shape[1], *summary(*means[name])])
    for label, left_out in (("geometric mean", ()), ("without bio and house", UNLIKE_UNITS)):
        # A table on which only the baseline is unbounded would make the mean ratio zero.
        fair = [m for name, m in means.items() if name not in left_out and np.isfinite(m[0, 2])]
        if fair:
            table.append([f"{label}, of {len(fair)}", "", *summary(*np.mean(fair, axis=0))])
    header = ["table", "d", "default", "max-norm", "default / max-norm"]
    print_table([*header, "coverage, default", "coverage, max-norm"], table)


if __name__ == "__main__":
    main()

"""Width and coverage of the default against ellipsoids and peers, on the size suite. Untimed."""

import argparse
import math
from collections import defaultdict

import numpy as np

import polycover as pc
from benchmarks import peers
from benchmarks.suite import SIZE_SUITE, load_table, print_table, shared_forest, splits
from polycover.models.bagging import out_of_bag
from polycover.regions.ball import log_unit_ball

LEVEL = 0.9


def mahalanobis(shape_errors, calibration_errors):
    """The log-volume of the textbook ellipsoid: the sample mean and covariance, as they are."""
    root = np.linalg.cholesky(np.cov(shape_errors.T))
    white = np.linalg.solve(root, (calibration_errors - shape_errors.mean(axis=0)).T)
    radius = np.sort(np.linalg.norm(white, axis=0))[math.ceil((white.shape[1] + 1) * LEVEL) - 1]
    return log_unit_ball(len(root)) + len(root) * np.log(radius) + np.log(np.diag(root)).sum()


def measure(seed, train, calibration, test, options):
    model = pc.ConformalRegressor(shared_forest(seed), confidence_level=LEVEL, random_state=seed)
    region = model.fit(*train).conformalize(*calibration).predict_region(test[0])
    forest = model.estimator_
    shape_errors = train[1] - out_of_bag(forest, train[0])
    errors = calibration[1] - forest.predict(calibration[0])
    log_volumes = {
        "auto": pc.metrics.mean_log_volume(region),
        "Mahalanobis": mahalanobis(shape_errors, errors),
        "`ellipsoid`": pc.calibrate(errors, "ellipsoid", shape_errors).region(LEVEL).log_volume(),
    }
    if options.peers:
        log_volumes |= peers.per_output(forest, train, calibration, test, shape_errors, LEVEL)
        log_volumes["ott-jax"] = peers.ott_jax(shape_errors, errors, LEVEL)
    if options.yemale_python:
        log_volumes["yemale"] = peers.yemale(options.yemale_python, errors, LEVEL)
    shares = {
        "coverage": pc.metrics.coverage(region, test[1]).value,
        "worst slab": pc.metrics.worst_slab_coverage(region, *test).value,
        "fifths": [part.value for part in pc.metrics.coverage_by_size(region, test[1])],
    }
    return {name: value / errors.shape[1] for name, value in log_volumes.items()}, shares


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of public tables")
    parser.add_argument("--tables", nargs="+", default=SIZE_SUITE)
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--peers", action="store_true", help="MAPIE, crepes and ott-jax too")
    parser.add_argument("--yemale-python", help="a Python that has yemale")
    options = parser.parse_args()

    rows, ratios, variances = [], defaultdict(list), []
    for table in options.tables:
        parts = splits(
            *load_table(options.data, table), options.splits, first_seed=options.first_seed
        )
        log_widths, shares = zip(*(measure(*part, options) for part in parts), strict=True)
        for name in list(log_widths[0])[1:]:
            ratios[name].append(np.exp(np.mean([w["auto"] - w[name] for w in log_widths])))
        coverage, slab, fifths = (np.mean([s[key] for s in shares], axis=0) for key in shares[0])
        variances.append(np.var([s["coverage"] for s in shares], ddof=1) / len(shares))
        rows.append([table, *(each[-1] for each in ratios.values()), coverage, slab, fifths.min()])
    overall = [np.exp(np.log([r for r in each if r > 0]).mean()) for each in ratios.values()]
    rows.append(["mean", *overall, *np.mean([row[-3:] for row in rows], axis=0)])
    rows = [["unbounded" if cell == 0 else cell for cell in row] for row in rows]
    print_table(["table", *ratios, "coverage", "worst slab", "worst fifth"], rows)
    error = np.sqrt(np.sum(variances)) / len(variances)
    print(f"\nThe standard error of the mean coverage is {error:.3f}.")


if __name__ == "__main__":
    main()

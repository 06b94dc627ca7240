"""Every method's coverage over many calibrations, on hard and small samples. Untimed."""

import argparse
import warnings

import numpy as np

import polycover as pc
from benchmarks.suite import print_table
from polycover.methods.registry import METHODS

LEVEL = 0.9
N_NEW = 500


def cauchy(rng, n_rows):
    return (
        rng.normal(size=(n_rows, 2)) @ [[1, 0.8], [0, 0.6]] / np.abs(rng.normal(size=(n_rows, 1)))
    )


def counts(rng, n_rows):
    return rng.poisson(0.7, (n_rows, 2)) + rng.poisson(0.3, (n_rows, 1)) - 1.0


def skewed(rng, n_rows):
    return rng.lognormal(size=(n_rows, 2)) + rng.lognormal(size=(n_rows, 1)) - 3


SAMPLES = {
    "Cauchy, n = 199": (cauchy, 199),
    "counts, n = 199": (counts, 199),
    "log-normal, n = 29": (skewed, 29),
}


def measure(method, draw, n_rows, n_calibrations):
    """The kind of guarantee, and a cell that says whether it held."""
    shares = []
    for seed in range(n_calibrations):
        rng = np.random.default_rng(seed)
        calibration = pc.calibrate(draw(rng, n_rows), method, draw(rng, 60), random_state=seed)
        region = calibration.region(LEVEL)
        shares.append(region.contains(draw(rng, N_NEW)).mean())
    error = np.std(shares, ddof=1) / np.sqrt(n_calibrations)
    return region.guarantee.kind, f"{np.mean(shares):.3f} ± {error:.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calibrations", type=int, default=200)
    options = parser.parse_args()
    warnings.simplefilter("ignore", pc.PolycoverWarning)
    rows = []
    for method in METHODS:
        cells = [measure(method, *sample, options.calibrations) for sample in SAMPLES.values()]
        rows.append([f"`{method}`", cells[0][0], *(cell for _, cell in cells)])
    print_table(["method", "guarantee", *SAMPLES], rows)


if __name__ == "__main__":
    main()

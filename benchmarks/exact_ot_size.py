"""Width per output of 90% exact-ot regions over the ellipsoid's, on simulated scores.

Usage: python -m benchmarks.exact_ot_size
"""

import numpy as np

import polycover as pc
from benchmarks.suite import print_table

SIZES = [(2, 50), (2, 500), (2, 2000), (3, 500), (6, 500)]


def draw(kind, n_rows, n_dims, rng):
    normal = rng.normal(size=(n_rows, n_dims))
    if kind == "skewed":
        return 0.6 * rng.gamma(2, size=(n_rows, 1)) + rng.gamma(2, size=(n_rows, n_dims))
    if kind == "curved":
        normal[:, 1::2] = 0.5 * normal[:, 1::2] + 0.7 * normal[:, :1] ** 2
    if kind == "heavy-tailed":
        normal /= np.sqrt(rng.chisquare(4, size=(n_rows, 1)) / 4)
    return normal


def log_ratio(kind, n_rows, n_dims, seed):
    rng = np.random.default_rng(seed)
    scores, shape_scores = draw(kind, n_rows, n_dims, rng), draw(kind, 1000, n_dims, rng)
    ours, ellipsoid = (
        pc.calibrate(scores, method, shape_scores=shape_scores, random_state=seed).region()
        for method in ("exact-ot", "ellipsoid")
    )
    return (ours.log_volume() - ellipsoid.log_volume()) / n_dims


def main():
    kinds, rows = ["normal", "skewed", "curved", "heavy-tailed"], []
    for n_dims, n_rows in SIZES:
        seeds = range(100, 110 if n_rows * n_dims <= 1000 else 104)
        means = (np.mean([log_ratio(kind, n_rows, n_dims, s) for s in seeds]) for kind in kinds)
        rows.append([n_dims, n_rows, *(f"{np.exp(mean):.2f}" for mean in means)])
    print_table(["d", "n", *kinds], rows)


if __name__ == "__main__":
    main()

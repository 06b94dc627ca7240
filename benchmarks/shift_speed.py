"""Time weighted prediction as calibration grows, and kernel ratios at 100,000 rows.

python -m benchmarks.shift_speed
"""

import time
import tracemalloc

import numpy as np

import polycover as pc
from benchmarks.suite import print_table

N_NEW = 200_000
N_RESCANNED = 50


class Zero:
    def predict(self, X):
        return np.zeros((len(X), 2))


def seconds(work, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def rescan(sorted_sizes, ratios, own):
    """The textbook way: normalise the weights anew for each row, with the sort done beforehand."""
    ladder = np.append(sorted_sizes, np.inf)
    return [ladder[np.searchsorted(np.cumsum(ratios / (ratios.sum() + w)), 0.9)] for w in own]


def prediction_times(n_rows, rng):
    """Nanoseconds a row, of `predict_region` and of the rescan."""
    Y, ratios, own = rng.normal(size=(n_rows, 2)), rng.lognormal(size=n_rows), rng.random(N_NEW) * 9
    model = pc.ConformalRegressor(Zero(), "ball", "residual", prefit=True)
    model.conformalize(np.zeros((n_rows, 1)), Y, likelihood_ratio=ratios)
    X, sizes = np.zeros((N_NEW, 1)), np.linalg.norm(Y, axis=1)
    sorted_rows = np.sort(sizes), ratios[np.argsort(sizes)]
    found = model.predict_region(X[:N_RESCANNED], likelihood_ratio=own[:N_RESCANNED]).bounds()[1]
    np.testing.assert_allclose(found[:, 0], rescan(*sorted_rows, own[:N_RESCANNED]))
    ours = seconds(lambda: model.predict_region(X, likelihood_ratio=own)) / N_NEW
    return 1e9 * ours, 1e9 * seconds(lambda: rescan(*sorted_rows, own[:N_RESCANNED])) / N_RESCANNED


def kernel_cost(n_rows, rng):
    """Seconds and peak megabytes to fit on two samples and predict one."""
    X, X_target = rng.normal(size=(n_rows, 3)), rng.normal(0.3, size=(n_rows, 3))
    tracemalloc.start()
    taken = seconds(lambda: pc.shift.DensityRatio("kde").fit(X, X_target).predict(X), repeats=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 1e6


def main():
    rng = np.random.default_rng(0)
    times = {n_rows: prediction_times(n_rows, rng) for n_rows in (10**3, 10**4, 10**5, 10**6)}
    print_table(
        ["calibration rows", "ns a row", "against 1,000 rows", "rescan, times slower"],
        [[n, ours, ours / times[1000][0], round(slow / ours)] for n, (ours, slow) in times.items()],
    )
    print()
    print_table(
        ["rows in each sample", "KDE seconds", "peak MB"],
        [[n_rows, *kernel_cost(n_rows, rng)] for n_rows in (10**4, 10**5)],
    )


if __name__ == "__main__":
    main()

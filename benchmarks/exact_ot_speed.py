"""Time `exact-ot` against yemale and POT's dense solver, on skewed scores.

    python -m benchmarks.exact_ot_speed --yemale-python PATH [--quick]

Each measurement is one run in a fresh process, after a small run that compiles. yemale needs an
older numba, hence its own Python; it takes minutes at n = 10,000. POT solves one n × n matching
only, with no vacancy costs and no region.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np

SIZES = [(5_000, 2), (10_000, 2), (100_000, 2), (5_000, 6)]
QUICK_SIZES = [(1_000, 2), (2_000, 2), (20_000, 2), (1_000, 6)]
LARGEST_DENSE = 10_000
N_QUERIES = 100_000


def skewed_scores(n, d, seed):
    """Log-normal columns that share a factor."""
    rng = np.random.default_rng(seed)
    return np.exp(0.6 * rng.normal(size=(n, d)) + 0.4 * rng.normal(size=(n, 1)))


def run_polycover(scores, queries):
    import polycover as pc

    start = perf_counter()
    region = pc.calibrate(scores, method="exact-ot").region(0.9)
    fitted = perf_counter()
    inside = region.contains(queries)
    return {"fit": fitted - start, "contains": perf_counter() - fitted, "coverage": inside.mean()}


def run_pot(scores, queries):
    import ot

    n, rng = len(scores), np.random.default_rng(0)
    directions = rng.normal(size=scores.shape)
    targets = directions * (np.linspace(0, 1, n) / np.linalg.norm(directions, axis=1))[:, None]
    start = perf_counter()
    ot.emd([], [], ot.dist(scores - np.median(scores, axis=0), targets), numItermax=10**10)
    return {"fit": perf_counter() - start}


WORKERS = {"polycover": run_polycover, "pot": run_pot}


def work(name, path):
    with np.load(path) as saved:
        scores, queries = saved["scores"], saved["queries"]
    WORKERS[name](scores[:300], queries[:300])
    result = WORKERS[name](scores, queries)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps({**result, "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3)}))


def in_subprocess(*command):
    output = subprocess.check_output(command, text=True)
    return json.loads(output.splitlines()[-1])


def measure(n, d, yemale_python):
    """The results of polycover, yemale and POT. Those of a solver that was not run are empty."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scores.npz"
        np.savez(path, scores=skewed_scores(n, d, 0), queries=skewed_scores(N_QUERIES, d, 1))
        ours = in_subprocess(sys.executable, __file__, "--worker", "polycover", path)
        if n > LARGEST_DENSE:
            return ours, {}, {}
        worker = Path(__file__).with_name("yemale_worker.py")
        yemale = in_subprocess(yemale_python, worker, path) if yemale_python else {}
        return ours, yemale, in_subprocess(sys.executable, __file__, "--worker", "pot", path)


def beside(ours, theirs, key):
    return f"{theirs[key]:.2f} s ({theirs[key] / ours[key]:.0f}×)" if theirs else "not run"


def compare(sizes, yemale_python):
    from benchmarks.suite import print_table  # not in the workers, whose memory is measured

    rows, seconds = [], []
    for n, d in sizes:
        print(f"n = {n:,}, d = {d}", file=sys.stderr)
        ours, yemale, pot = measure(n, d, yemale_python)
        seconds.append(ours["fit"])
        fit = f"{ours['fit']:.2f} s", beside(ours, yemale, "fit"), beside(ours, pot, "fit")
        contains = f"{ours['contains']:.2f} s", beside(ours, yemale, "contains")
        checks = f"{ours['coverage']:.3f}", f"{ours['megabytes']:.0f} MB"
        rows.append([f"{n:,}", d, *fit, *contains, *checks])
    fit = "calibrate and region", "yemale", "POT, matching only"
    contains = f"contains, {N_QUERIES:,} rows", "yemale's"
    print_table(["n", "d", *fit, *contains, "coverage", "peak memory"], rows)
    growth = seconds[2] / seconds[1]
    print(f"\nIn 2-D, n = {sizes[2][0]:,} takes {growth:.1f} times as long as {sizes[1][0]:,}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yemale-python", help="a Python in which yemale is installed")
    parser.add_argument("--quick", action="store_true", help="a fifth of the rows")
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.worker:
        work(*arguments.worker)
    else:
        compare(QUICK_SIZES if arguments.quick else SIZES, arguments.yemale_python)

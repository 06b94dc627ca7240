"""What a user waits for, in a new process: with nothing compiled yet, and again. Timed."""

import os
import subprocess
import sys
import tempfile
from time import perf_counter

import polars as pl
from sklearn.datasets import make_friedman1

from benchmarks.suite import print_table

CALIBRATE = """
import numpy as np, polycover as pc
scores = np.random.default_rng(0).normal(size=(1000, 2))
region = pc.calibrate(scores, {!r}).region()
region.contains(scores), region.log_volume(), region.bounds()
"""
COMMANDS = (
    "--help",
    "demo",
    "fit table.csv --targets a,b -o model.pcv",
    "predict model.pcv table.csv -o regions.csv",
    "compare table.csv --targets a,b",
)
METHODS = ("ellipsoid", "exact-ot", "entropic-ot", "vine", "scenario-removal")


def write_table(folder):
    X, a = make_friedman1(2000, 20, noise=1.0, random_state=0)
    b = a * X[:, 5] + make_friedman1(2000, random_state=1)[1] * X[:, 6]
    pl.from_numpy(X).with_columns(a=a, b=b).write_csv(f"{folder}/table.csv")


def first_and_later(arguments, folder):
    """Seconds with an empty cache of compiled code, and with the cache that this leaves."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        for _ in range(2):
            start = perf_counter()
            command = [sys.executable, *arguments]
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            yield f"{perf_counter() - start:.1f}"


def main():
    tasks = {f"`polycover {c.split()[0]}`": ["-m", "polycover", *c.split()] for c in COMMANDS}
    tasks |= {f"`calibrate` with `{m}`": ["-c", CALIBRATE.format(m)] for m in METHODS}
    with tempfile.TemporaryDirectory() as folder:
        write_table(folder)
        rows = [[task, *first_and_later(arguments, folder)] for task, arguments in tasks.items()]
    print_table(["task", "first run, s", "later runs, s"], rows)


if __name__ == "__main__":
    main()

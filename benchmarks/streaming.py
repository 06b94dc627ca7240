"""Peak memory of `polycover predict` at 1 and 10 million rows. Untimed; needs Linux or macOS.

python -m benchmarks.streaming [--rows 1000000 10000000] [--format csv]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.suite import print_table
from polycover.storage.tables import TableWriter

TRAINING_ROWS = 100
BLOCK_ROWS = 100_000
COMMAND = [sys.executable, "-m", "polycover"]
# A child's peak starts from its parent's, so a small process launches the one that is measured.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_rows(path, n_rows, seed):
    rng = np.random.default_rng(seed)
    with TableWriter(path) as writer:
        for start in range(0, n_rows, BLOCK_ROWS):
            X = rng.normal(size=(min(BLOCK_ROWS, n_rows - start), 4))
            Y = X[:, :2] + rng.normal(size=(len(X), 2))
            frame = pl.DataFrame(np.hstack([X, Y]).round(4), schema=list("pqrsab"), orient="row")
            writer.write(frame.with_row_index("id", start))


def peak_megabytes(model, new, output, n_rows):
    predict = [*COMMAND, "predict", model, new, "-o", output, "--json"]
    printed = subprocess.check_output([sys.executable, "-c", LAUNCHER, *predict], text=True)
    summary, peak = printed.rstrip().rsplit("\n", 1)
    if json.loads(summary)["rows"] != n_rows:
        raise SystemExit(f"Expected {n_rows} rows, and got {summary}")
    return int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        old, new, output = (
            Path(name, f"{each}.{options.format}") for each in ("old", "new", "out")
        )
        model, peaks = Path(name, "model.pcv"), []
        write_rows(old, TRAINING_ROWS, 0)
        fit = ["fit", old, "--targets", "a,b", "--carry", "id", "--score", "residual", "-o", model]
        subprocess.run([*COMMAND, *fit], check=True, stdout=subprocess.DEVNULL)
        for n_rows in options.rows:
            write_rows(new, n_rows, 1)
            peaks.append(peak_megabytes(model, new, output, n_rows))
    rows = [(f"{n:,}", round(p), p / peaks[0]) for n, p in zip(options.rows, peaks, strict=True)]
    print_table(["rows", "peak memory (MiB)", "over the first"], rows)


if __name__ == "__main__":
    main()

"""Coverage of `polycover fit` then `predict` on held-out rows, for every method. Untimed.

python -m benchmarks.cli_coverage --data FOLDER
"""

import argparse
import io
import json
import math
import tempfile
from contextlib import redirect_stdout
from pathlib import Path

import polars as pl

from benchmarks.suite import print_table
from polycover import cli
from polycover.cli.guard import ERROR
from polycover.methods.registry import METHODS

LEVEL = 0.9


def run(*arguments):
    """A command's JSON summary, or None if it failed. One process saves importing each time."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            cli.main([*map(str, arguments), "--json"])
    except SystemExit as ending:
        if ending.code not in (0, ERROR):  # interrupted
            raise
        return None if ending.code else json.loads(printed.getvalue())


def write_split(source, folder, options):
    table = pl.read_csv(source, infer_schema=False)
    table = table.sample(fraction=1, shuffle=True, seed=options.seed)
    n_seen = min(options.fit_rows, 2 * table.height // 3)
    table[:n_seen].write_csv(folder / "seen.csv")
    table[n_seen : n_seen + options.test_rows].write_csv(folder / "unseen.csv")


def measure(method, entry, folder, options):
    """Coverage, with its distance from the level in standard errors; and the guarantee."""
    model = folder / "model.pcv"
    columns = ["--targets", ",".join(entry["targets"]), "--ignore", ",".join(entry["not_features"])]
    choices = ["--method", method, "--score", options.score, "--seed", options.seed]
    fitted = run("fit", folder / "seen.csv", *columns, *choices, "-o", model)
    found = fitted and run("predict", model, folder / "unseen.csv", "-o", folder / "out.csv")
    if not found:
        return "failed", "none"
    coverage = found["inside"] / found["labelled"]
    error = math.sqrt(
        LEVEL * (1 - LEVEL) * (1 / fitted["calibration_rows"] + 1 / found["labelled"])
    )
    mark = " unbounded" * bool(found["unbounded"])
    return f"{coverage:.3f} ({(coverage - LEVEL) / error:+.1f}){mark}", found["guarantee"]["kind"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--tables", nargs="+", default=["house", "bio", "enb"])
    parser.add_argument("--methods", nargs="+", default=list(METHODS))
    parser.add_argument("--score", default="auto")
    parser.add_argument("--fit-rows", type=int, default=1200)
    parser.add_argument("--test-rows", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    manifest = json.loads((options.data / "manifest.json").read_text())
    entries = {name: manifest[f"{name}.csv"] for name in options.tables}

    def row(method, root):
        cells, kinds = zip(
            *(measure(method, e, root / n, options) for n, e in entries.items()), strict=True
        )
        return method, ", ".join(sorted(set(kinds))), *cells

    with tempfile.TemporaryDirectory() as root:
        for name in entries:
            Path(root, name).mkdir()
            write_split(options.data / f"{name}.csv", Path(root, name), options)
        print_table(
            ["method", "guarantee", *entries], [row(m, Path(root)) for m in options.methods]
        )


if __name__ == "__main__":
    main()

"""Coverage gap and size on the three splits of Xu et al. (2025), with polycover's defaults.

    python -m benchmarks.shift_mixtures --data FOLDER [--seeds 3]

Nothing is timed. With three seeds it takes about eight minutes of one core.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.stats import binom

import polycover as pc
from benchmarks import shift_splits as splits
from benchmarks.shift_splits import HEADER, LEVELS, TABLES, around, cells, weighted
from benchmarks.suite import print_table


def run(split, n_seeds):
    """Each baseline's result; then, for each seed, that of WR-CP and the β that it chose."""
    train, cal, _ = split
    ratios = splits.estimate_ratios(pc.shift.DensityRatio(), split, cal.sources)
    plain = splits.train_network(split, beta=0)
    by_source = around(plain).conformalize(cal.X, cal.y, groups=cal.sources)
    local = pc.ConformalRegressor(None, "ball", "local").fit(train.X, train.y)
    baselines = {
        "Worst case": splits.unweighted(lambda _: by_source, split),
        "Weighted": weighted(around(plain), split, ratios),
        "Local scale, weighted": weighted(local, split, ratios),
    }
    results, betas = [], []
    for seed in range(n_seeds):
        network = splits.train_network(split, beta="auto", random_state=seed)
        results.append(weighted(around(network), split, ratios))
        betas.append(network.beta_)
        print(f"Seed {seed}: {results[-1]}, {network.pareto_front_}", file=sys.stderr)
    return baselines, results, betas


def gap_of_chance(split):
    """The mean gap if each row were covered independently, with exactly the level's chance."""
    counts, levels = [np.arange(len(each.y) + 1) for each in split.mixtures], np.float64(LEVELS)
    return np.mean([binom.pmf(k, k[-1], c) @ np.abs(k / k[-1] - c) for k in counts for c in levels])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=3, help="how many times to train WR-CP")
    options = parser.parse_args()
    splits.set_up()
    data = [splits.load_split(options.data, table) for table in TABLES]
    baselines, results, betas = zip(*(run(split, options.seeds) for split in data), strict=True)
    found = {method: [each[method] for each in baselines] for method in baselines[0]}
    for seed in range(options.seeds):
        chosen = ", ".join(f"{each[seed]:g}" for each in betas)
        found[f"WR-CP, seed {seed} (β = {chosen})"] = [each[seed] for each in results]
    found["WR-CP, mean over the seeds"] = np.mean(results, axis=1)
    rows = [[method, *cells(each, found["Worst case"])] for method, each in found.items()]
    chance = [gap_of_chance(split) for split in data]
    rows.append(["Chance alone", *(f"{gap:.3f}" for gap in (*chance, np.mean(chance))), "", ""])
    print_table(["Method", *HEADER], rows)


if __name__ == "__main__":
    main()

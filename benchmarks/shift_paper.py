"""The experiments of Xu et al. (2025) in their own protocol, beside their published results.

    python -m benchmarks.shift_paper --data FOLDER

Nothing is timed. It takes about three minutes of one core.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import rel_entr
from scipy.stats import gaussian_kde, spearmanr
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity

import polycover as pc
from benchmarks import shift_splits as splits
from benchmarks.shift_splits import HEADER, LEVELS, TABLES, around, cells, unweighted, weighted
from benchmarks.suite import print_table

DISTANCES = ("Wasserstein", "TV, kernels", "KL, kernels", "Means", "TV, bins", "KL, bins")


class Published(NamedTuple):
    key: str
    beta: float  # of their Figure 10
    correlations: tuple[float, ...]  # their Table 1


PUBLISHED = {
    "Airfoil": Published("airfoil", 9, (0.59, 0.45, 0.40, 0.55)),
    "US": Published("states", 13, (0.77, 0.67, 0.60, 0.68)),
    "Japan": Published("japan", 20, (0.57, 0.37, 0.53, 0.37)),
}


def published_results(folder, published):
    table = pl.read_csv(folder / "wrcp_published_results.csv", infer_schema_length=None)
    stored = {
        (method, beta): splits.Result(gap, size)
        for key, _, method, beta, gap, size, *_ in table.iter_rows()
        if key == published.key
    }
    return {
        "Plain": stored["scp", 0],
        "Weighted": stored["iw-scp", 0],
        "Worst case": stored["wc-scp", 0],
        "WR-CP": stored["iw-scp", published.beta],
    }


def our_results(split, plain, beta):
    cal = split.cal
    kernels = pc.shift.DensityRatio("plain-kde", bandwidth=their_bandwidth(cal.X))
    theirs, ours = (splits.estimate_ratios(r, split) for r in (kernels, pc.shift.DensityRatio()))
    regularized = splits.train_network(split, (cal.X, cal.y), beta=beta, density_ratio=kernels)
    pooled = around(plain).conformalize(cal.X, cal.y)
    return {
        "Plain": unweighted(lambda _: pooled, split),
        "Quantile regression": unweighted(lambda level: quantile_model(split, level), split),
        "Weighted": weighted(around(plain), split, theirs, own_weight=False),
        "Worst case": worst_mixture(plain, split),
        "WR-CP": weighted(around(regularized), split, theirs, own_weight=False),
        "Weighted, our way": weighted(around(plain), split, ours),
    }


def their_bandwidth(X):
    """The authors' folds are runs of rows, so each holds out whole sources."""
    search = GridSearchCV(KernelDensity(), {"bandwidth": np.logspace(-2, 0.5, 20)}).fit(X)
    return float(search.best_params_["bandwidth"])


def quantile_model(split, level):
    method = pc.methods.Max(standardize=False)
    model = pc.ConformalRegressor(DummyRegressor(), method, "quantile", confidence_level=level)
    return model.fit(split.train.X, split.train.y).conformalize(split.cal.X, split.cal.y)


def errors(network, rows):
    return np.abs(rows.y - network.predict(rows.X))


def worst_mixture(network, split):
    """The authors' worst case, which takes the largest quantile of any mixture's own errors."""
    scores = [errors(network, each) for each in split.mixtures]
    radii = np.max([np.quantile(each, np.float64(LEVELS)) for each in scores], axis=0)
    pairs = list(zip(LEVELS, radii, strict=True))
    return splits.summarize((c, each <= r, np.array([2 * r])) for each in scores for c, r in pairs)


def gap_and_distances(old, new):
    """The authors take TV and KL between kernel densities on a grid; `diagnose` uses bins."""
    found, both = pc.shift.diagnose(old, new), np.concatenate([old, new])
    grid = np.linspace(both.min(), both.max(), 100)
    p, q = (np.maximum(gaussian_kde(each)(grid), np.finfo(float).tiny) for each in (new, old))
    by_kernels = np.trapezoid(np.abs(p - q), grid) / 2, np.trapezoid(rel_entr(p, q), grid)
    by_bins = found.total_variation, found.kl_divergence
    return found.coverage_gap, found.wasserstein, *by_kernels, found.mean_difference, *by_bins


def rank_correlations(network, split, published):
    scores = errors(network, split.cal)
    found = [gap_and_distances(scores, errors(network, each)) for each in split.mixtures]
    ours = [f"{each:.2f}" for each in spearmanr(found)[0][0, 1:]]
    for column, theirs in enumerate(published):
        ours[column] += f" ({theirs:.2f})"
    return ours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    folder = parser.parse_args().data
    splits.set_up()
    results, correlations = {"Published": [], "Rerun": []}, []
    for table in TABLES:
        split, published = splits.load_split(folder, table), PUBLISHED[table]
        plain = splits.train_network(split, beta=0)
        results["Published"].append(published_results(folder, published))
        results["Rerun"].append(our_results(split, plain, published.beta))
        correlations.append([table, *rank_correlations(plain, split, published.correlations)])
    rows = [
        [origin, method, *cells([each[method] for each in found], [e["Worst case"] for e in found])]
        for origin, found in results.items()
        for method in found[0]
    ]
    print_table(["", "Method", *HEADER], rows)
    print()
    print_table(["Rank correlation with the gap", *DISTANCES], correlations)


if __name__ == "__main__":
    main()

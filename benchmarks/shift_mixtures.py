"""Coverage gap and size on the three splits of Xu et al. (2025), beside their published results.

    python -m benchmarks.shift_mixtures --data FOLDER [--cache FOLDER]

Nothing is timed. It takes about 7 minutes of one core; `--cache` keeps networks and ratios.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import torch
from joblib import Memory
from scipy.special import rel_entr
from scipy.stats import binom, gaussian_kde, spearmanr
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KernelDensity

import polycover as pc
from benchmarks.suite import print_table
from polycover.shift import DensityRatio, Ratios, WassersteinRegressor

LEVELS = np.arange(1, 10) / 10
DISTANCES = ("Wasserstein", "TV, kernels", "KL, kernels", "means", "TV, bins", "KL, bins")


class Published(NamedTuple):
    key: str
    beta: float  # of their Figure 10
    correlations: tuple[float, ...]  # their Table 1


TABLES = {
    "airfoil": Published("airfoil", 9, (0.59, 0.45, 0.40, 0.55)),
    "flu_us_states": Published("states", 13, (0.77, 0.67, 0.60, 0.68)),
    "flu_japan": Published("japan", 20, (0.57, 0.37, 0.53, 0.37)),
}


class Rows(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    sources: np.ndarray


class Result(NamedTuple):
    gap: float
    size: float
    unbounded: float = 0.0
    excess: float = np.nan  # coverage less the level, with its sign


def load(folder, name):
    """Training rows, calibration rows, and the test mixtures."""
    table = pl.read_csv(folder / f"wrcp_{name}_trial1.csv", infer_schema_length=None)
    train, cal, test = (table.filter(pl.col("split") == s) for s in ("train", "cal", "test"))
    parts = train, cal, *test.partition_by("test_set")
    train, cal, *tests = (
        Rows(part[:, 3:-1].to_numpy(), part[:, -1].to_numpy(), part["source"].to_numpy())
        for part in parts
    )
    return train, cal, tests


def their_bandwidth(X):
    """The authors' folds are runs of rows, so each holds out whole sources."""
    search = GridSearchCV(KernelDensity(), {"bandwidth": np.logspace(-2, 0.5, 20)}).fit(X)
    return float(search.best_params_["bandwidth"])


def train_network(train, beta, ratio=None, reference=None):
    return WassersteinRegressor(beta, density_ratio=ratio).fit(*train, reference=reference)


def estimate_ratios(ratio, X_cal, X_tests, sources=None):
    """For each mixture, the ratios of the calibration rows and of its own."""
    fits = ((clone(ratio).fit(X_cal, X, sources=sources), X) for X in X_tests)
    return [(fit.predict(X_cal, sources=sources), fit.predict(X)) for fit, X in fits]


def around(network):
    return pc.ConformalRegressor(network, "ball", "residual", prefit=True)


def summarize(outcomes):
    """The means over (level, covered, widths) triples; the size is that of the bounded regions."""
    rows = [
        (covered.mean() - level, widths[np.isfinite(widths)].mean(), np.isinf(widths).mean())
        for level, covered, widths in outcomes
    ]
    excess, size, unbounded = map(float, np.mean(rows, axis=0))
    return Result(float(np.abs(rows)[:, 0].mean()), size, unbounded, excess)


def gap_of_chance(tests):
    """The mean gap if each row were covered independently, with exactly the level's chance."""
    counts = [np.arange(len(test.y) + 1) for test in tests]
    gaps = [binom.pmf(k, k[-1], c) @ np.abs(k / k[-1] - c) for k in counts for c in LEVELS]
    return Result(float(np.mean(gaps)), np.nan)


class Zero:
    def predict(self, X):
        return np.zeros(len(X))


def join(tests):
    """The mixtures as one set of rows, and where to split it again."""
    ends = np.cumsum([len(test.y) for test in tests])[:-1]
    return Rows(*map(np.concatenate, zip(*tests, strict=True))), ends


def outcomes_at(model, tests, level):
    rows, ends = join(tests)
    region = model.predict_region(rows.X, level)
    parts = np.split(region.contains(rows.y), ends), np.split(region.volume(), ends)
    return [(level, *part) for part in zip(*parts, strict=True)]


def unweighted(model, tests):
    return summarize(each for level in LEVELS for each in outcomes_at(model, tests, level))


def scaled_errors(model, rows):
    """Each row's error in units of its own interval, and that unit."""
    lower, upper = (end[:, 0] for end in model.predict_region(rows.X).bounds())
    return (rows.y - (lower + upper) / 2) / (upper - lower), upper - lower


def weighted(model, cal, tests, ratios, own_weight=True):
    """Weights only rescale intervals, so the model is asked once and its scores are reused."""
    rows, ends = join(tests)
    scores, _ = scaled_errors(model.conformalize(cal.X, cal.y), cal)
    new_scores, units = (np.split(part, ends) for part in scaled_errors(model, rows))
    scaled, outcomes = around(Zero()), []
    for test, z, unit, (old, new) in zip(tests, new_scores, units, ratios, strict=True):
        scaled.conformalize(cal.X, scores, likelihood_ratio=Ratios(old, own_weight=own_weight))
        for level in LEVELS:
            region = scaled.predict_region(test.X, level, likelihood_ratio=new)
            outcomes.append((level, region.contains(z), region.volume() * unit))
    return summarize(outcomes)


def quantile_regression(train, cal, tests):
    outcomes, method = [], pc.methods.Max(standardize=False)
    for level in LEVELS:
        model = pc.ConformalRegressor(DummyRegressor(), method, "quantile", level)
        model.fit(train.X, train.y).conformalize(cal.X, cal.y)
        outcomes += outcomes_at(model, tests, level)
    return summarize(outcomes)


def errors(network, rows):
    return np.abs(rows.y - network.predict(rows.X))


def worst_test_set(network, tests):
    """The paper's worst case, which takes the largest quantile of any mixture's own errors."""
    scores = [errors(network, test) for test in tests]
    radii = np.max([np.quantile(each, LEVELS) for each in scores], axis=0)
    pairs = list(zip(LEVELS, radii, strict=True))
    return summarize((c, each <= r, np.array([2 * r])) for each in scores for c, r in pairs)


def gap_and_distances(old, new):
    """The authors take TV and KL between kernel densities on a grid; `diagnose` uses bins."""
    found, both = pc.shift.diagnose(old, new), np.concatenate([old, new])
    grid = np.linspace(both.min(), both.max(), 100)
    p, q = (np.maximum(gaussian_kde(each)(grid), np.finfo(float).tiny) for each in (new, old))
    by_kernels = np.trapezoid(np.abs(p - q), grid) / 2, np.trapezoid(rel_entr(p, q), grid)
    by_bins = found.total_variation, found.kl_divergence
    return found.coverage_gap, found.wasserstein, *by_kernels, found.mean_difference, *by_bins


def rank_correlations(network, cal, tests):
    scores = errors(network, cal)
    return spearmanr([gap_and_distances(scores, errors(network, t)) for t in tests])[0][0, 1:]


def published_results(folder, published):
    table = pl.read_csv(folder / "wrcp_published_results.csv", infer_schema_length=None)
    stored = {
        (method, beta): Result(gap, size)
        for key, _, method, beta, gap, size, *_ in table.iter_rows()
        if key == published.key
    }
    return {
        ("published", "plain"): stored["scp", 0],
        ("published", "weighted"): stored["iw-scp", 0],
        ("published", "worst case"): stored["wc-scp", 0],
        ("published", "WR-CP"): stored["iw-scp", published.beta],
    }


def run(folder, name, cache):
    train, cal, tests = load(folder, name)
    fit, X_tests = partial(cache(train_network), tuple(train)), [test.X for test in tests]
    kernels = DensityRatio("plain-kde", bandwidth=cache(their_bandwidth)(cal.X))
    theirs = cache(estimate_ratios)(kernels, cal.X, X_tests)
    ours = cache(estimate_ratios)(DensityRatio(), cal.X, X_tests, cal.sources)
    unlabelled = cache(estimate_ratios)(DensityRatio(), cal.X, X_tests)
    plain, chosen = fit(0), fit("auto")
    by_paper = fit(TABLES[name].beta, kernels, (cal.X, cal.y))
    local = pc.ConformalRegressor(None, "ball", "local").fit(train.X, train.y)
    by_source = around(plain).conformalize(cal.X, cal.y, groups=cal.sources)
    results = {
        **published_results(folder, TABLES[name]),
        ("both", "plain"): unweighted(around(plain).conformalize(cal.X, cal.y), tests),
        ("both", "quantile regression"): quantile_regression(train, cal, tests),
        ("paper", "weighted"): weighted(around(plain), cal, tests, theirs, own_weight=False),
        ("paper", "worst case"): worst_test_set(plain, tests),
        ("paper", "WR-CP"): weighted(around(by_paper), cal, tests, theirs, own_weight=False),
        ("default", "weighted, no sources"): weighted(around(plain), cal, tests, unlabelled),
        ("default", "weighted"): weighted(around(plain), cal, tests, ours),
        ("default", "worst case"): unweighted(by_source, tests),
        ("default", "WR-CP"): weighted(around(chosen), cal, tests, ours),
        ("default", "local scale, weighted"): weighted(local, cal, tests, ours),
        ("both", "chance alone"): gap_of_chance(tests),
    }
    print(f"{name}: the paper's bandwidth is {kernels.bandwidth:.2f}")
    print(f"{name}: chose β = {chosen.beta_:g} from {chosen.pareto_front_}", flush=True)
    for (protocol, method), result in results.items():
        print(f"  {protocol}, {method}: {result}", flush=True)
    correlations = rank_correlations(plain, cal, tests)
    print(f"  rank correlations: {correlations.round(2)}", flush=True)
    return results, correlations


def print_results(results):
    """Savings are against the worst case of the same protocol, as a mean over the tables."""
    rows = []
    for protocol, method in results[0]:
        found = [each[protocol, method] for each in results]
        worst = [each[protocol.replace("both", "default"), "worst case"] for each in results]
        saving = np.mean(
            [1 - one.size / other.size for one, other in zip(found, worst, strict=True)]
        )
        gap, _, unbounded, _ = np.mean(found, axis=0)
        cells = [f"{one.gap:.3f} / {one.size:.2f}" for one in found]
        rows.append([protocol, method, *cells, f"{gap:.4f}", f"{saving:.0%}", f"{unbounded:.2%}"])
    print_table(["protocol", "method", *TABLES, "mean gap", "smaller by", "unbounded"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--cache", type=Path)
    options = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", pc.PolycoverWarning)  # unbounded regions are counted instead
    cache = Memory(options.cache, verbose=0).cache
    results, correlations = zip(*(run(options.data, name, cache) for name in TABLES), strict=True)
    print("\nCoverage gap / width, as means over the mixtures and the levels 0.1 to 0.9\n")
    print_results(results)
    print("\nSpearman correlation with the coverage gap\n")
    rows = (
        [name, *(f"{each:.2f}" for each in found), str(table.correlations)]
        for (name, table), found in zip(TABLES.items(), correlations, strict=True)
    )
    print_table(["table", *DISTANCES, "published"], rows)


if __name__ == "__main__":
    main()

"""Coverage with missing labels: the experiment of Park and Cho (Section 16), and real assays.

Untimed. Run `python -m benchmarks.copula_missing --data FOLDER`.
"""

import argparse

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polycover as pc
from benchmarks.suite import load_table, print_table
from polycover.methods.copula import GaussianCopula

ON_COMPLETE_ROWS = (
    "sidak",
    "ball",
    "empirical-copula",
    "vine-plugin",
    "vine-onestep",
    "gaussian-copula",
)
ON_ALL_ROWS = {
    "bonferroni": "bonferroni",
    "gaussian-copula, plug-in": GaussianCopula(correction="none"),
    "gaussian-copula, one step": GaussianCopula(correction="single"),
    "gaussian-copula": "gaussian-copula",
}


def penicillin_trial(seed):
    """Coverage and log-volume by method. The yield is missing wherever CO₂ exceeds 50."""
    X, Y = pc.datasets.make_penicillin(300 + 120 + 2000, random_state=seed)
    truth, Y = Y[:, :2], Y[:420, :2].copy()
    Y[Y[:, 1] > 50, 0] = np.nan
    lasso = TransformedTargetRegressor(
        make_pipeline(StandardScaler(), Lasso(0.1)), transformer=StandardScaler()
    )
    trained = pc.ConformalRegressor(lasso, "bonferroni", "residual").fit(X[:300], Y[:300])
    every = np.arange(300, 420)
    complete = every[~np.isnan(Y[every, 0])]
    runs = [(name, "complete", name, complete, Y) for name in ON_COMPLETE_ROWS]
    runs += [(name, "all", method, every, Y) for name, method in ON_ALL_ROWS.items()]
    runs += [("gaussian-copula", "all, none hidden", "gaussian-copula", every, truth)]
    results = {}
    for name, rows_used, method, rows, labels in runs:
        model = pc.ConformalRegressor(trained.estimator_, method, "residual", prefit=True)
        region = model.conformalize(X[rows], labels[rows]).predict_region(X[420:])
        results[name, rows_used] = region.contains(truth[420:]).mean(), region.log_volume().mean()
    return results


def penicillin(n_trials):
    trials = [penicillin_trial(seed) for seed in range(n_trials)]
    rows = []
    for key in trials[0]:
        coverage, log_volume = np.array([trial[key] for trial in trials]).T
        error = coverage.std() / np.sqrt(n_trials)
        rows.append([*key, f"{coverage.mean():.3f} ± {error:.3f}", f"{log_volume.mean():.2f}"])
    print_table(["Method", "Rows used", "Coverage", "Log-volume"], rows)


def assays(folder):
    X, Y = load_table(folder, "adme_biogen_rdkit")
    print(f"\nadme_biogen_rdkit: labels by target {np.isfinite(Y).sum(axis=0)}\n")
    rows = []
    for method in ("bonferroni", "gaussian-copula"):
        model = pc.ConformalRegressor(method=method, conformity_score="residual")
        lower, upper = model.fit_conformalize(X, Y).predict_region(X[:1]).bounds()
        rows.append([method, *(upper - lower)[0].tolist()])
    print_table(["Width", "HLM", "MDR1", "Solubility", "Human PPB", "Rat PPB", "RLM"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of public tables")
    parser.add_argument("--trials", type=int, default=150)
    options = parser.parse_args()
    penicillin(options.trials)
    if options.data:
        assays(options.data)


if __name__ == "__main__":
    main()

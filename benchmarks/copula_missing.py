"""Missing labels: the experiment of Park and Cho (Section 16), or real assays. Untimed."""

import argparse

import numpy as np
from sklearn.linear_model import LassoCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polycover as pc
from benchmarks.suite import load_table, print_table
from polycover.methods import GaussianCopula, VineOneStep

N_TRAIN, N_CALIBRATION, N_TEST = 300, 120, 2000
# The method's label, the rows that it gets, the method, and the paper's Table 5.
RUNS = (
    ("`sidak`", "complete", "sidak", "0.96, 6.7"),
    ("`ball`", "complete", "ball", "0.94, 7.2"),
    ("`empirical-copula`", "complete", "empirical-copula", "0.94, 6.4"),
    ("`vine-plugin`", "complete", "vine-plugin", "0.92, 6.2"),
    ("`vine-onestep`, single", "complete", VineOneStep(correction="single"), "0.92, 6.2"),
    ("`gaussian-copula`", "complete", "gaussian-copula", ""),
    ("`bonferroni`", "all", "bonferroni", ""),
    ("`gaussian-copula`, plug-in", "all", GaussianCopula(correction="none"), "0.90, 6.0"),
    ("`gaussian-copula`, single", "all", GaussianCopula(correction="single"), "0.91, 6.1"),
    ("`gaussian-copula`", "all", "gaussian-copula", ""),
    ("`gaussian-copula`", "all, none hidden", "gaussian-copula", ""),
)


def trial(X, truth, hidden):
    """Coverage and log-volume of each run, when the first target is missing in `hidden` rows."""
    Y, n_seen = truth.copy(), N_TRAIN + N_CALIBRATION
    Y[hidden, 0] = np.nan
    lasso = make_pipeline(StandardScaler(), LassoCV(cv=5))
    trained = pc.ConformalRegressor(lasso, "bonferroni", "residual").fit(X[:N_TRAIN], Y[:N_TRAIN])
    every = np.arange(N_TRAIN, n_seen)
    for _, rows_used, method, _ in RUNS:
        rows = every[~hidden[every]] if rows_used == "complete" else every
        labels = truth if rows_used == "all, none hidden" else Y
        model = pc.ConformalRegressor(trained.estimator_, method, "residual", prefit=True)
        region = model.conformalize(X[rows], labels[rows]).predict_region(X[n_seen:])
        yield region.contains(truth[n_seen:]).mean(), region.log_volume().mean()


def cells(trials):
    for coverage, log_volume in np.transpose(trials, (1, 2, 0)):
        error = coverage.std() / np.sqrt(len(coverage))
        yield f"{coverage.mean():.3f} ± {error:.3f}, {log_volume.mean():.2f}"


def penicillin(n_trials):
    above, below = [], []
    for seed in range(n_trials):
        X, Y = pc.datasets.make_penicillin(N_TRAIN + N_CALIBRATION + N_TEST, random_state=seed)
        above.append(list(trial(X, Y[:, :2], Y[:, 1] > 50)))
        below.append(list(trial(X, Y[:, :2], Y[:, 1] <= 50)))
    labels, rows_used, _, paper = zip(*RUNS, strict=True)
    header = ["Method", "Rows used", "Hidden where CO₂ > 50", "Table 5", "Hidden where CO₂ ≤ 50"]
    print_table(header, zip(labels, rows_used, cells(above), paper, cells(below), strict=True))


def assays(folder):
    X, Y = load_table(folder, "adme_biogen_rdkit")
    rows = [["Labels", *np.isfinite(Y).sum(axis=0)]]
    for method in ("bonferroni", "gaussian-copula"):
        model = pc.ConformalRegressor(method=method, conformity_score="residual")
        lower, upper = model.fit_conformalize(X, Y).predict_region(X[:1]).bounds()
        rows.append([f"Width, `{method}`", *map("{:.2f}".format, (upper - lower)[0])])
    print_table(["Assay", "HLM", "MDR1", "Solubility", "Human PPB", "Rat PPB", "RLM"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of public tables; without it, the simulator")
    parser.add_argument("--trials", type=int, default=100)
    options = parser.parse_args()
    if options.data:
        assays(options.data)
    else:
        penicillin(options.trials)


if __name__ == "__main__":
    main()

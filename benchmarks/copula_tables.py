"""Coverage and size of the box methods beside Tables 1, 2, 4 and 6 of Park and Cho. Untimed."""

import argparse
import math
import sys
from functools import partial

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import MultiTaskLasso
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polycover as pc
from benchmarks.suite import load_table, print_table
from polycover.methods import Ball, VineOneStep, VinePlugin

MOST_TEST_ROWS = 5000
METHODS = {
    "`bonferroni`": "bonferroni",
    "`sidak`": "sidak",
    "`ball`": "ball",
    "`ball`, L1": Ball(norm=1),
    "`ball`, L∞": Ball(norm=math.inf),
    "`ball`, split": Ball(standardize=True),
    "`ball`, L1, split": Ball(norm=1, standardize=True),
    "`ball`, L∞, split": Ball(norm=math.inf, standardize=True),
    "`max`": "max",
    "`empirical-copula`": "empirical-copula",
    "`vine-plugin`": "vine-plugin",
    "`vine-onestep`, single": VineOneStep(correction="single"),
    "`vine-plugin`, split": VinePlugin(split=True),
    "`vine-onestep`, single, split": VineOneStep(correction="single", split=True),
    "`vine-onestep`": "vine-onestep",
    "`gaussian-copula`": "gaussian-copula",
    "`vine`, prefit": "vine",
    "`vine`": "vine",
}
WITH_OUT_OF_FOLD_ROWS = ("`max`", "`vine`")

# The published coverage and log-volume, for the settings in their order.
PAPER_SIMULATED = {
    "`sidak`": ("0.96, 4.1", "0.95, 4.0", "0.96, 7.9"),
    "`ball`": ("0.93, 4.5", "0.92, 4.3", "0.95, 6.9"),
    "`ball`, L1": ("", "0.92, 4.6", ""),
    "`ball`, L∞": ("", "0.92, 4.0", ""),
    "`ball`, split": ("", "0.93, 4.4", ""),
    "`ball`, L1, split": ("", "0.93, 4.8", ""),
    "`ball`, L∞, split": ("", "0.93, 4.0", ""),
    "`empirical-copula`": ("0.93, 3.7", "0.91, 3.6", "0.95, 7.9"),
    "`vine-plugin`": ("0.91, 3.7", "0.92, 3.6", "0.94, 7.7"),
    "`vine-onestep`, single": ("0.90, 3.5", "0.90, 3.6", "0.92, 7.0"),
    "`vine-plugin`, split": ("0.92, 3.6", "0.92, 3.8", ""),
    "`vine-onestep`, single, split": ("0.90, 3.5", "0.92, 3.8", ""),
}
PAPER_REAL = {
    "`sidak`": ("0.90, -2.4", "0.96, 29.2", "0.96, 114.1"),
    "`ball`": ("0.90, -1.8", "0.92, 27.7", "0.89, 109.0"),
    "`empirical-copula`": ("0.50, -4.7", "0.42, 21.2", "0.75, 108.5"),
    "`vine-plugin`": ("0.87, -2.9", "0.91, 25.0", "0.92, 111.4"),
    "`vine-onestep`, single": ("0.90, -2.8", "0.91, 25.1", "0.90, 110.6"),
}


def lasso():
    model = make_pipeline(StandardScaler(), MultiTaskLasso(0.1))
    return TransformedTargetRegressor(model, transformer=StandardScaler())


def lasso_predictions(X, Y, X_new):
    """Means, and standard deviations of one."""
    means = lasso().fit(X, Y).predict(X_new)
    return means, np.ones_like(means)


def network_predictions(X, Y, X_new):
    """Means and standard deviations from two layers of 32, trained on the Gaussian likelihood."""
    import torch
    from torch import nn

    torch.manual_seed(0)
    standard, center = StandardScaler().fit(X).transform, Y.mean(axis=0)
    X, Y, X_new = (
        torch.tensor(part).float() for part in (standard(X), Y - center, standard(X_new))
    )
    hidden = nn.Linear(X.shape[1], 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU()
    network = nn.Sequential(*hidden, nn.Linear(32, 2 * Y.shape[1]))
    optimizer = torch.optim.Adam(network.parameters(), lr=0.003)
    for _ in range(200):
        optimizer.zero_grad()
        means, log_variances = network(X).chunk(2, dim=1)
        (log_variances + (Y - means) ** 2 / log_variances.exp()).mean().backward()
        optimizer.step()
    means, log_variances = np.hsplit(network(X_new).detach().double().numpy(), 2)
    return center + means, np.exp(log_variances / 2)


def trial(X, Y, predict, n_train, n_calibration, labels, seed):
    """Coverage and log-volume of each method on one split."""

    def scores(fitted, new):
        means, deviations = predict(X[fitted], Y[fitted], X[new])
        return (Y[new] - means) / deviations, np.log(deviations).sum(axis=1).mean()

    rows = np.random.default_rng(seed).permutation(len(X))
    train, rest = rows[:n_train], rows[n_train:][: n_calibration + MOST_TEST_ROWS]
    errors, log_stretch = scores(train, rest)
    out_of_fold = np.vstack([scores(train[a], train[b])[0] for a, b in KFold().split(train)])
    for label in labels:
        shape_rows = out_of_fold if label in WITH_OUT_OF_FOLD_ROWS else None
        region = pc.calibrate(errors[:n_calibration], METHODS[label], shape_rows, seed).region(0.9)
        yield region.contains(errors[n_calibration:]).mean(), region.log_volume() + log_stretch


def column(run, n_dims, labels, published, n_splits):
    """The cells of one setting."""
    trials = np.array([list(run(labels, seed)) for seed in range(n_splits)])
    coverage, log_volume = (dict(zip(labels, part, strict=True)) for part in trials.mean(axis=0).T)
    for label in labels:
        cell = f"{coverage[label]:.3f}, {log_volume[label]:.1f}"
        yield f"{cell} [{published[label]}]" if published.get(label) else cell
    for label in ("`vine`", "`vine`, prefit"):
        yield f"{np.exp((log_volume[label] - log_volume['`bonferroni`']) / n_dims):.2f}"
    yield f"{trials[..., 0].std(axis=0).max() / np.sqrt(n_splits):.3f}"


def report(settings, labels, paper, n_splits):
    columns = []
    for index, (title, (X, Y, *protocol)) in enumerate(settings.items()):
        print(title, file=sys.stderr)
        published = {label: cells[index] for label, cells in paper.items()}
        run = partial(trial, X, Y, *protocol)
        columns.append(list(column(run, Y.shape[1], labels, published, n_splits)))
    summaries = [
        "Width per target, `vine` / `bonferroni`",
        "The same, prefit",
        "Largest standard error of a coverage",
    ]
    print_table(["Method", *settings], zip([*labels, *summaries], *columns, strict=True))


def simulated(n_splits):
    X, Y = pc.datasets.make_penicillin(10_000)
    Y = Y / Y.std(axis=0)  # the paper's figures fit these units
    settings = {
        "Table 1: Lasso, n = 96": (X, Y, lasso_predictions, 300, 96),
        "Table 4: Lasso, n = 200": (X, Y, lasso_predictions, 300, 200),
        "Table 6: network, n = 96": (X, Y, network_predictions, 300, 96),
    }
    report(settings, list(METHODS), PAPER_SIMULATED, n_splits)


def real(folder, n_splits):
    settings = {}
    for name, n_train, n in (
        ("stock_portfolio", 189, 63),
        ("rf1", 2000, 225),
        ("scm20d", 2000, 448),
    ):
        X, Y = load_table(folder, name)
        settings[f"{name} (d = {Y.shape[1]}, n = {n})"] = X, Y, lasso_predictions, n_train, n
    labels = [label for label in METHODS if "split" not in label and ", L" not in label]
    report(settings, labels, PAPER_REAL, n_splits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="the folder of public tables; without it, the simulator")
    parser.add_argument("--splits", type=int, default=30)
    options = parser.parse_args()
    if options.data:
        real(options.data, options.splits)
    else:
        simulated(options.splits)


if __name__ == "__main__":
    main()

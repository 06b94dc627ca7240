"""Coverage and size of 90% label sets, by score and method, around one shared model. Untimed."""

import warnings

import numpy as np
from sklearn import datasets
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polycover as pc
from benchmarks.suite import print_table, splits

CHOICES = {
    "lac": {"conformity_score": "lac"},
    "aps": {"conformity_score": "aps"},
    **{method: {"method": method} for method in ("ball", "ellipsoid", "exact-ot", "entropic-ot")},
}


def tables():
    for n_classes in (3, 5):
        yield (
            f"{n_classes} simulated classes",
            datasets.make_classification(
                3000, 10, n_informative=5, n_classes=n_classes, random_state=0
            ),
        )
    X, y = datasets.load_digits(return_X_y=True)
    yield "digits, first 16 pixels", (X[:, :16], y)


def measure(options, seed, training, calibration, test):
    estimator = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    model = pc.ConformalClassifier(estimator, random_state=seed, **options)
    sets = model.fit(*training).conformalize(*calibration).predict_set(test[0])
    return sets.sum(axis=1).mean(), sets[model.classes_ == test[1][:, None]].mean()


def main():
    warnings.simplefilter("ignore", pc.PolycoverWarning)
    rows = []
    for name, (X, y) in tables():
        means = (
            np.mean([measure(options, *split) for split in splits(X, y)], axis=0)
            for options in CHOICES.values()
        )
        rows.append([name, *(f"{size:.2f} ({coverage:.3f})" for size, coverage in means)])
    print_table(["data", *CHOICES], rows)


if __name__ == "__main__":
    main()

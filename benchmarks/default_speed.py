"""The time of the default, from fit to regions, over that of one fit of the model. Timed."""

import argparse
from time import perf_counter

import numpy as np

import polycover as pc
from benchmarks.suite import SIZE_SUITE, load_table, print_table, shared_forest, splits


def seconds(seed, train, calibration, test):
    """For the forest alone; to fit and calibrate, forest included; and to predict."""
    marks = [perf_counter()]
    shared_forest(seed).fit(*train)
    marks.append(perf_counter())
    model = pc.ConformalRegressor(shared_forest(seed)).fit(*train).conformalize(*calibration)
    marks.append(perf_counter())
    model.predict_region(test[0]).log_volume()
    return np.diff([*marks, perf_counter()])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of public tables")
    parser.add_argument("--splits", type=int, default=3)
    options = parser.parse_args()
    rows = []
    for table in SIZE_SUITE:
        X, Y = load_table(options.data, table)
        if len(X) > 2000:
            times = [seconds(*part) for part in splits(X, Y, options.splits)]
            forest, fitting, predicting = np.median(times, axis=0)
            rows.append([table, forest, fitting, predicting, (fitting + predicting) / forest])
    print_table(["table", "forest, s", "fit and calibrate, s", "predict, s", "all / forest"], rows)


if __name__ == "__main__":
    main()

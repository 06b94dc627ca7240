"""Mean log-volumes of other libraries' regions, around the same forest and on the same rows.

Run as a script, with a Python that has yemale, it serves `yemale` below.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from polycover.regions.volume import estimate_log_volume

N_DRAWS = 4096


def per_output(forest, train, calibration, test, shape_errors, level):
    """MAPIE's and crepes' intervals for each target, at the Bonferroni level."""
    from crepes import ConformalRegressor
    from crepes.extras import DifficultyEstimator
    from mapie.regression import SplitConformalRegressor
    from sklearn.linear_model import LinearRegression

    n_targets = shape_errors.shape[1]
    each = 1 - (1 - level) / n_targets
    fitted, new = forest.predict(calibration[0]), forest.predict(test[0])
    identity = LinearRegression().fit([[0.0], [1.0]], [0.0, 1.0])  # passes a prediction through
    totals = {"MAPIE": 0.0, "crepes": 0.0}
    for j in range(n_targets):
        mapie = SplitConformalRegressor(identity, confidence_level=each, prefit=True)
        try:
            ends = mapie.conformalize(fitted[:, [j]], calibration[1][:, j]).predict_interval(
                new[:, [j]]
            )
            totals["MAPIE"] += np.log(np.ptp(ends[1][..., 0], axis=1)).mean()
        except ValueError:  # too few rows for that level
            totals["MAPIE"] = np.inf

        difficulty = DifficultyEstimator().fit(train[0], residuals=shape_errors[:, j], scaler=True)
        crepes = ConformalRegressor().fit(
            calibration[1][:, j] - fitted[:, j], sigmas=difficulty.apply(calibration[0])
        )
        ends = crepes.predict_int(new[:, j], sigmas=difficulty.apply(test[0]), confidence=each)
        totals["crepes"] += np.log(np.ptp(ends, axis=1)).mean()
    return totals


def ott_jax(shape_errors, errors, level):
    """Its default transport, fitted on the out-of-bag errors and cut at its own quantile."""
    import jax
    from ott.tools.conformal import OTCP

    model = OTCP(jax.numpy.zeros_like).fit_transport(shape_errors, shape_errors)
    score = jax.jit(lambda z: model.get_scores(z, z))
    threshold = np.quantile(score(errors), level)
    return _log_volume(lambda z: np.asarray(score(z)) <= threshold, errors)


def yemale(python, errors, level):
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "errors.npy", errors)
        command = [python, __file__, Path(folder) / "errors.npy", str(level)]
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1] / "src")}
        return float(subprocess.check_output(command, env=environment))


def _log_volume(contains, errors):
    """Inf if a point a million times farther out than any error is still inside."""
    rays = np.random.default_rng(0).standard_normal((N_DRAWS, errors.shape[1]))
    if contains(1e6 * np.abs(errors).max() * rays).any():
        return np.inf
    # An unbounded region that escaped those points gets a finite estimate, in the peer's favour.
    return estimate_log_volume(contains, errors[contains(errors)], N_DRAWS).value[0]


if __name__ == "__main__":
    from yemale import ot

    scores = np.load(sys.argv[1])
    print(_log_volume(ot.fit(scores).quantile_region(float(sys.argv[2]), rng=0).contains, scores))

"""A vehicle that turns left, turns right or drives on, after Tumu et al. (2024)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polycover.core.checks import as_seed, check_count

_TIME_STEP = 0.1
_WHEELBASE = 1.0
_START_SPEED = 0.5
_OBSERVED_STEPS = 5
# Controls are (steering angle, acceleration).
_OBSERVED_CONTROL = np.array([0.0, 0.15])
_MANOEUVRES = np.array([[0.3, 0.18], [-0.3, 0.18], [0.0, 0.0]])
_CONTROL_NOISE = np.array([0.3, 0.06])


class VehiclePaths(NamedTuple):
    """Simulated drives.

    Attributes
    ----------
    observed : array, (n, 20)
        x, y, heading and speed after each of five observed steps.
    future : array, (n, horizon, 2)
        The true position after each later step.
    predicted : array, (n, horizon, 2)
        The positions if the last speed and the mean turn rate were held.
    """

    observed: NDArray[np.float64]
    future: NDArray[np.float64]
    predicted: NDArray[np.float64]


def make_vehicle(n_rows: int, *, horizon: int = 50, random_state: int | None = 0) -> VehiclePaths:
    """Use for errors with three lobes: a kinematic bicycle picks one of three manoeuvres.

    Steps last 0.1 s, and the controls get fresh noise at each.

    Parameters
    ----------
    n_rows : int
        The number of drives.
    horizon : int
        The number of steps to predict.
    random_state : int or None
        The seed.

    Returns
    -------
    VehiclePaths
    """
    check_count("n_rows", n_rows)
    check_count("horizon", horizon)
    rng = np.random.default_rng(as_seed(random_state))
    manoeuvre = _MANOEUVRES[rng.integers(len(_MANOEUVRES), size=n_rows)]
    states = [np.tile([0.0, 0.0, 0.0, _START_SPEED], (n_rows, 1))]
    for step in range(_OBSERVED_STEPS + horizon):
        intended = _OBSERVED_CONTROL if step < _OBSERVED_STEPS else manoeuvre
        steering, acceleration = (intended + _CONTROL_NOISE * rng.standard_normal((n_rows, 2))).T
        turn_rate = states[-1][:, 3] * np.tan(steering) / _WHEELBASE
        states.append(_advance(states[-1], turn_rate, acceleration))

    held = [states[_OBSERVED_STEPS]]
    mean_turn_rate = held[0][:, 2] / (_OBSERVED_STEPS * _TIME_STEP)
    for _ in range(horizon):
        held.append(_advance(held[-1], mean_turn_rate, np.zeros(n_rows)))
    return VehiclePaths(
        np.hstack(states[1 : _OBSERVED_STEPS + 1]),
        np.stack(states[_OBSERVED_STEPS + 1 :], axis=1)[..., :2],
        np.stack(held[1:], axis=1)[..., :2],
    )


def _advance(state: NDArray, turn_rate: NDArray, acceleration: NDArray) -> NDArray:
    heading, speed = state[:, 2], state[:, 3]
    rates = [speed * np.cos(heading), speed * np.sin(heading), turn_rate, acceleration]
    return state + _TIME_STEP * np.column_stack(rates)

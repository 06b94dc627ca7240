import numpy as np
import pytest
from scipy.stats import ks_2samp

from polycover import InputError
from polycover.datasets import make_vehicle


def test_shapes_and_seeds():
    paths = make_vehicle(7, horizon=3, random_state=1)
    assert [part.shape for part in paths] == [(7, 20), (7, 3, 2), (7, 3, 2)]
    assert np.array_equal(paths.future, make_vehicle(7, horizon=3, random_state=1).future)
    assert not np.array_equal(paths.future, make_vehicle(7, horizon=3, random_state=2).future)


@pytest.mark.parametrize("option", ["n_rows", "horizon", "random_state"])
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=option):
        make_vehicle(**{"n_rows": 5, option: -1})


def test_the_prediction_holds_the_last_speed():
    paths = make_vehicle(500, horizon=10)
    strides = np.linalg.norm(np.diff(paths.predicted, axis=1), axis=2)
    assert strides == pytest.approx(0.1 * np.tile(paths.observed[:, -1:], 9))
    assert paths.observed[:, -1].mean() == pytest.approx(0.5 + 5 * 0.1 * 0.15, abs=0.002)


def test_three_manoeuvres_are_equally_likely():
    sideways = make_vehicle(6000).future[:, -1, 1]
    shares = np.histogram(sideways, [-np.inf, -1.5, 1.5, np.inf])[0] / 6000
    assert shares == pytest.approx([1 / 3] * 3, abs=0.03)


def test_errors_follow_those_published_by_tumu_et_al(data_folder):
    published = np.loadtxt(data_folder / "tumu_vehicle_residuals.csv", delimiter=",", skiprows=1)
    paths = make_vehicle(20_000)
    errors = paths.future[:, -1] - paths.predicted[:, -1]
    assert ks_2samp(errors, published).statistic.max() < 0.05

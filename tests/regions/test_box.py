import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polycover as pc
from polycover.regions.box import Box

ENDS = st.floats(-1e12, 1e12, allow_subnormal=False)
METHODS = [
    *("bonferroni", "sidak", "empirical-copula", "vine", "vine-plugin", "vine-onestep"),
    "gaussian-copula",
    pc.methods.ScenarioRemoval(family="box"),
]


class RoundsByBatch:
    """As BLAS does, it gives a lone row another last bit."""

    def __init__(self, toward):
        self.toward = toward

    def predict(self, X):
        return np.full((len(X), 2), np.nextafter(1.5, self.toward) if len(X) == 1 else 1.5)


@pytest.mark.parametrize("toward", [0, 2])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: getattr(method, "name", method))
def test_ties_stay_inside_when_the_model_rounds_by_batch(method, toward):
    counts, X = np.random.default_rng(0).integers(0, 4, (200, 2)), np.zeros((200, 1))
    model = pc.ConformalRegressor(RoundsByBatch(toward), method, "residual", prefit=True)
    alone = model.conformalize(X, counts).predict_region(X[:1])
    lower, upper = alone.bounds()
    assert alone.contains(counts).all()
    assert ((lower <= counts) & (counts <= upper)).all()
    if method in ("bonferroni", "sidak"):
        assert (alone.p_value(counts) > 0.1).all()


@given(ENDS, ENDS, st.booleans())
def test_the_room_for_ties_is_a_rounding_error_wherever_the_box_lies(a, b, one_sided):
    lower, upper = np.array([[-np.inf if one_sided else min(a, b)]]), np.array([[max(a, b)]])
    box, room = Box(lower, upper), 1e-10 * np.abs(upper if one_sided else upper - lower)
    assert box.contains(np.vstack([lower, upper])).all()
    assert box.support(np.ones((1, 1))) == box.bounds()[1][0] <= upper + room
    assert box.bounds()[0] >= lower - room


def test_an_empty_box_holds_nothing():
    whole = Box.whole_space(2)
    for empty in (Box(whole.upper, whole.lower), Box(np.ones((1, 2)), -np.ones((1, 2)))):
        assert not empty.contains(np.array([[0.0, 0], [1, 1], [-1, -1]])).any()

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

import polycover as pc
from polycover.shift.weighted import WeightedSizes
from tests.samples import Linear, coverage_band, regression

LEVELS = st.fractions(Fraction(1, 20), Fraction(19, 20), max_denominator=20)
WEIGHTED = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 5)), min_size=1, max_size=25)


def exact_cut(rows, own, level):
    total = sum(weight for _, weight in rows) + own
    reached = (s for s, _ in rows if sum(w for size, w in rows if size <= s) >= level * total > 0)
    return min(reached, default=np.inf)


def ball(n_targets=1, **options):
    return pc.ConformalRegressor(
        Linear(n_targets), pc.methods.Ball(**options), "residual", prefit=True
    )


def shifted(n_rows, n_targets, mean, seed):
    """Noise grows with the first feature, whose mean moves; ratios are for a move from 0 to 1."""
    rng = np.random.default_rng(seed)
    X = rng.normal([mean, 0, 0], size=(n_rows, 3))
    noise = np.exp(0.7 * X[:, :1]) * rng.normal(size=(n_rows, n_targets))
    return X, Linear(n_targets).predict(X) + noise, np.exp(X[:, 0])


@given(WEIGHTED, st.integers(0, 8), LEVELS, st.sampled_from([1.0, 0.1, 1 / 3, 7e-150, 3e150]))
def test_the_cut_is_that_of_exact_arithmetic_at_any_scale(rows, own, level, scale):
    sizes, weights = np.array(rows, dtype=float).T
    found = WeightedSizes.of(sizes, weights * scale).cut(level, np.array([own * scale]))
    assert found[0] == exact_cut(rows, own, level)


def test_equal_ratios_have_the_exact_rank_a_hair_above_a_step():
    calibration = WeightedSizes.of(np.arange(1.0, 100), np.full(99, 0.1))
    level, own = Fraction(9, 10), np.array([0.1])
    assert calibration.cut(level, own) == 90
    assert calibration.cut(level + Fraction(1, 10**17), own) == 91


@pytest.mark.parametrize("seed", range(5))
def test_leave_one_out_weight_just_reaches_the_level(seed):
    """Given the n + 1 rows, row i is the new one with a chance in proportion to its ratio."""
    rng = np.random.default_rng(seed)
    sizes, ratios = np.sort(rng.random(40)), rng.lognormal(size=40)
    others = (WeightedSizes.of(np.delete(sizes, i), np.delete(ratios, i)) for i in range(40))
    cuts = [rest.cut(Fraction(4, 5), ratios[[i]])[0] for i, rest in enumerate(others)]
    covered = ratios[sizes <= cuts]
    assert covered[:-1].sum() < 0.8 * ratios.sum() <= covered.sum()


@pytest.mark.parametrize("is_tied", [False, True])
def test_few_heavy_tailed_rows_are_covered_on_average(is_tied):
    """Without the new row's own weight, so few rows fall well short."""
    rng, level = np.random.default_rng(0), Fraction(4, 5)
    x = rng.normal(size=(2000, 13)) + np.eye(13)[0]
    sizes, ratios = np.exp(x) * np.abs(rng.standard_cauchy(x.shape)), np.exp(x)
    sizes = np.ceil(sizes) if is_tied else sizes
    pools = [WeightedSizes.of(s[1:], r[1:]) for s, r in zip(sizes, ratios, strict=True)]
    cuts = [pool.cut(level, r[:1])[0] for pool, r in zip(pools, ratios, strict=True)]
    assert 0.8 < np.mean(sizes[:, 0] <= cuts) < 0.95
    assert np.mean(sizes[:, 0] <= [pool.cut(level)[0] for pool in pools]) < 0.76


@pytest.mark.parametrize("n_targets", [1, 3])
def test_true_ratios_restore_coverage(n_targets):
    X, Y, ratios = shifted(30_000, n_targets, mean=0, seed=0)
    X_new, Y_new, new_ratios = shifted(20_000, n_targets, mean=1, seed=1)
    model = pc.ConformalRegressor(Linear(n_targets), "ellipsoid", "residual", prefit=True)
    assert model.conformalize(X, Y).predict_region(X_new).contains(Y_new).mean() < 0.75
    model.conformalize(X, Y, likelihood_ratio=ratios)
    region = model.predict_region(X_new, likelihood_ratio=new_ratios)
    lowest, highest = coverage_band(0.9, 21_000 / np.e, 20_000)
    assert lowest <= region.contains(Y_new).mean() <= highest


def test_without_own_weight_is_the_plain_weighted_quantile_and_heuristic():
    X, Y, ratios = shifted(60, 1, mean=0, seed=0)
    model = ball().conformalize(X, Y, likelihood_ratio=pc.shift.Ratios(ratios, own_weight=False))
    errors = np.abs(Y - Linear(1).predict(X))[:, 0]
    expected = np.quantile(errors, 0.9, weights=ratios, method="inverted_cdf")
    for new_ratios in (None, [1e9, 1]):
        region = model.predict_region(X[:2], likelihood_ratio=new_ratios)
        assert region.volume() == pytest.approx(2 * expected)
        assert region.guarantee.kind == "heuristic"


def test_marks_last_through_splits_arithmetic_and_pickle():
    X, Y = regression(400)
    ratios = pickle.loads(pickle.dumps(2 * pc.shift.Ratios(np.ones(400), estimated=True)))
    assert type(ratios.mean()) is np.float64
    assert type(ratios > 1) is np.ndarray
    model = pc.ConformalRegressor(LinearRegression(), "ellipsoid", "residual")
    for old, new in ((ratios, [2.0]), (np.full(400, 2), ratios[:1])):
        model.fit_conformalize(X, Y, likelihood_ratio=old)
        guarantee = model.predict_region(X[:1], likelihood_ratio=new).guarantee
        assert guarantee.kind == "asymptotic"
        assert "estimated" in str(guarantee)


@pytest.mark.parametrize(
    "combine",
    [np.multiply, np.append, lambda *pair: np.hstack(pair), lambda *pair: np.where([1, 0], *pair)],
)
def test_what_is_made_from_an_estimate_is_an_estimate(combine):
    estimate = pc.shift.Ratios([1, 2], estimated=True, own_weight=False)
    for known in (np.ones(2), pc.shift.Ratios([1, 1])):
        for made in (combine(known, estimate), combine(estimate, known)):
            assert (made.estimated, made.own_weight) == (True, False)


def test_a_row_that_outweighs_the_others_is_unbounded():
    X, Y = regression(90, 1)
    model = ball().conformalize(
        X, Y, likelihood_ratio=pd.Series(np.ones(90), index=range(90, 0, -1))
    )
    with pytest.warns(pc.PolycoverWarning, match="2 of 3 regions.*effective sample size 90"):
        region = model.predict_region(X[:3], likelihood_ratio=[10, 10.001, 1e308])
    assert list(np.isinf(region.volume())) == [False, True, True]
    assert region[2].p_value([1e9, 0]) == pytest.approx(1)
    assert len(model.predict_region(X[:0], likelihood_ratio=[]).log_volume()) == 0


@pytest.mark.parametrize("groups", [None, "own", "worst case"])
def test_a_finite_threshold_with_an_unbounded_set_says_so(groups):
    X, Y = regression(600)
    method = pc.methods.EntropicOT(epsilon=0.05, n_targets=64)
    model = pc.ConformalRegressor(LinearRegression(), method, "residual", confidence_level=0.5)
    labels = groups and np.zeros(300)
    model.fit(X[:300], Y[:300])
    model.conformalize(X[300:], Y[300:], likelihood_ratio=np.ones(300), groups=labels)
    per_row = {"groups": [0, 0]} if groups == "own" else {}
    with pytest.warns(pc.PolycoverWarning, match="1 of 2 regions count as unbounded.*epsilon"):
        region = model.predict_region(X[:2], likelihood_ratio=[1, 299], **per_row)
    assert list(np.isinf(region.bounds()[1]).all(axis=1)) == [False, True]


def test_p_values_agree_with_the_region_on_a_tie_that_was_rounded_up():
    X = np.zeros((20, 3))
    model = ball().conformalize(X, np.ones(20), likelihood_ratio=np.linspace(1, 2, 20))
    region, outcomes = model.predict_region(X[:2], likelihood_ratio=[1, 1]), [[1 + 1e-13], [1.001]]
    assert list(region.contains(outcomes)) == list(region.p_value(outcomes) > 0.1) == [True, False]


def test_too_few_rows_are_named_as_without_ratios():
    X, Y = regression(6, 1)
    model = ball().conformalize(X, Y, likelihood_ratio=np.ones(6))
    with pytest.warns(pc.PolycoverWarning, match="at least 9"):
        assert np.isinf(model.predict_region(X, likelihood_ratio=np.ones(6)).volume()).all()


@pytest.mark.parametrize(
    ("ratios", "message"),
    [
        ([1, -1, 1], "1 negative.*logarithms"),
        ([1, np.nan, np.inf], "2 missing"),
        ([0, 0, 0], "zero for every row"),
        (["a", "b", "c"], "only numbers"),
        (np.ones((3, 2)), "2 columns"),
    ],
)
def test_bad_ratios_are_refused(ratios, message):
    with pytest.raises(pc.InputError, match=message):
        ball().conformalize(*regression(3, 1), likelihood_ratio=ratios)


def test_what_weights_cannot_promise_is_refused():
    X, Y = regression(50, 1)
    with pytest.raises(pc.InputError, match="beta"):
        ball(beta=0.1).conformalize(X, Y, likelihood_ratio=np.ones(50))
    with pytest.raises(pc.InputError, match="Pass likelihood_ratio to predict_region"):
        ball().conformalize(X, Y, likelihood_ratio=np.ones(50)).predict_region(X)

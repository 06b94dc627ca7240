from fractions import Fraction

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import polycover as pc
from polycover.methods.registry import METHODS
from polycover.shift.rules import takes_ratios
from tests.samples import coverage_band, regression, skewed

X, _ = regression(2500)
GROUPS = np.array(["calm", "wild"])[np.arange(2500) % 2]
Y = X[:, :2] + skewed(2500) * np.where(GROUPS[:, None] == "wild", [3, 0.8], 1)
TRAIN, CALIBRATE, TEST = slice(0, 300), slice(300, 1300), slice(1300, None)
RATIOS = np.exp(X[:, 0] / 2)


def calibrated(trained, rows=CALIBRATE, **per_row):
    twin = pc.ConformalRegressor()
    vars(twin).update(vars(trained))
    return twin.conformalize(X[rows], Y[rows], **{k: v[rows] for k, v in per_row.items()})


def regions(model, rows=TEST, level=None, **per_row):
    return model.predict_region(X[rows], level, **{k: v[rows] for k, v in per_row.items()})


def answers(region, rows=TEST):
    return np.column_stack([region.contains(Y[rows]), region.log_volume(), *region.bounds()])


def rows_of(group, rows):
    return np.arange(len(X))[rows][GROUPS[rows] == group]


@pytest.fixture(scope="module")
def trained(method):
    return pc.ConformalRegressor(LinearRegression(), method, "residual").fit(X[TRAIN], Y[TRAIN])


@pytest.fixture(scope="module")
def grouped(trained):
    return calibrated(trained, groups=GROUPS)


@pytest.fixture(scope="module")
def weighable(trained):
    if not takes_ratios(trained.method_):
        pytest.skip("this method refuses ratios")
    return trained


@pytest.mark.parametrize("group", ["calm", "wild"])
def test_a_group_gets_the_region_of_its_own_rows(trained, grouped, group):
    rows, among = rows_of(group, TEST), GROUPS[TEST] == group
    alone = regions(calibrated(trained, rows_of(group, CALIBRATE)), rows)
    together = regions(grouped, groups=GROUPS)
    assert answers(together)[among] == pytest.approx(answers(alone, rows))
    assert answers(together[among], rows) == pytest.approx(answers(alone, rows))
    assert together.guarantee.kind == alone.guarantee.kind
    assert "each group" in together.guarantee.assumption


def test_a_row_gets_one_region_in_any_batch(grouped):
    together = regions(grouped, groups=GROUPS)
    order = np.random.default_rng(0).permutation(len(together))
    shuffled = np.arange(len(X))[TEST][order]
    expected = answers(together)[order]
    assert answers(regions(grouped, shuffled, groups=GROUPS), shuffled) == pytest.approx(expected)
    assert answers(together[order], shuffled) == pytest.approx(expected)
    alone = regions(grouped, slice(1301, 1302), groups=GROUPS)
    assert np.array_equal(together[1].contains(Y), alone.contains(Y))


def test_without_labels_every_group_is_covered(grouped):
    worst, own = regions(grouped), regions(grouped, groups=GROUPS)
    inside, (lower, upper) = worst.contains(Y[TEST]), worst.bounds()
    for group in ("calm", "wild"):
        assert inside[GROUPS[TEST] == group].mean() >= coverage_band(0.9, 500, 600)[0]
    assert inside[own.contains(Y[TEST])].all()
    assert ((lower <= Y[TEST]) & (Y[TEST] <= upper)).all(axis=1)[inside].all()
    assert "any mixture" in worst.guarantee.assumption


def test_the_worst_case_has_the_volume_of_what_it_contains(grouped):
    region = regions(grouped)[0]
    lower, upper = region.bounds()
    grid = lower + (np.indices((120, 120)).reshape(2, -1).T + 0.5) / 120 * (upper - lower)
    counted = region.contains(grid).mean() * np.prod(upper - lower)
    assert region.volume()[0] == pytest.approx(counted, rel=0.04)


@pytest.mark.parametrize("per_row", [{"groups": GROUPS}, {}], ids=["by group", "worst case"])
def test_p_values_agree_with_regions(grouped, per_row):
    region = regions(grouped, **per_row)
    try:
        p_values = region.p_value(Y[TEST])
    except pc.InputError as error:
        pytest.skip(str(error))
    assert np.array_equal(p_values > 0.1, region.contains(Y[TEST]))


def test_a_group_with_too_few_rows_is_named_and_unbounded(method, trained):
    needed = METHODS[method].rows_needed(Fraction(9, 10), 2)
    groups = np.where(np.arange(len(X)) % 1000 < 6, "rare", "usual")
    with pytest.warns(pc.PolycoverWarning, match=rf"group 'rare'.*\b{needed}\b"):
        model = calibrated(trained, groups=groups)
    with pytest.warns(pc.PolycoverWarning, match="group 'rare'"):
        region = regions(model, groups=groups)
    assert np.array_equal(np.isinf(region.log_volume()), groups[TEST] == "rare")
    assert np.isfinite(regions(model, slice(1300, 1400), groups=groups).log_volume()).all()


def test_an_unseen_group_is_refused_with_the_remedy(grouped):
    with pytest.raises(pc.InputError, match=r"'new'.*'calm', 'wild'.*worst case"):
        grouped.predict_region(X[:2], groups=["calm", "new"])


def test_groups_survive_a_model_file(grouped, tmp_path):
    pc.save(grouped, tmp_path / "model.pcv")
    loaded = pc.load(tmp_path / "model.pcv")
    for per_row in ({"groups": GROUPS}, {}):
        expected = answers(regions(grouped, **per_row))
        assert np.array_equal(answers(regions(loaded, **per_row)), expected)


def test_ratios_are_taken_or_refused_with_a_method_that_works(trained):
    if takes_ratios(trained.method_):
        region = regions(calibrated(trained, likelihood_ratio=RATIOS), likelihood_ratio=RATIOS)
        assert region.guarantee.kind == "finite-sample"
        assert np.array_equal(region.p_value(Y[TEST]) > 0.1, region.contains(Y[TEST]))
    else:
        with pytest.raises(pc.InputError, match="'ellipsoid'"):
            calibrated(trained, likelihood_ratio=RATIOS)


@pytest.mark.parametrize("per_row", [{}, {"groups": GROUPS}], ids=["pooled", "by group"])
def test_equal_ratios_equal_no_ratios(weighable, per_row):
    rows, equal = slice(300, 498), {"likelihood_ratio": np.full(len(X), 0.1), **per_row}
    plain, weighted = calibrated(weighable, rows, **per_row), calibrated(weighable, rows, **equal)
    for level in (0.55, 0.68, 0.9):
        found, expected = (
            regions(weighted, TEST, level, **equal),
            regions(plain, TEST, level, **per_row),
        )
        assert np.array_equal(answers(found), answers(expected))
        assert np.array_equal(found.p_value(Y[TEST]), expected.p_value(Y[TEST]))


def test_rescaling_ratios_changes_nothing(weighable):
    def found(ratios):
        model = calibrated(weighable, likelihood_ratio=ratios)
        return answers(regions(model, slice(0, 50), likelihood_ratio=ratios), slice(0, 50))

    for factor in (1e-200, 0.3, 1e200):
        assert np.array_equal(found(RATIOS * factor), found(RATIOS))


def test_ratios_with_groups_survive_a_model_file(weighable, tmp_path):
    rows, both = slice(1300, 1340), {"likelihood_ratio": RATIOS, "groups": GROUPS}
    pc.save(calibrated(weighable, **both), tmp_path / "model.pcv")
    loaded = pc.load(tmp_path / "model.pcv")
    alone = calibrated(weighable, rows_of("wild", CALIBRATE), likelihood_ratio=RATIOS)
    wild = rows_of("wild", rows)
    expected = answers(regions(alone, wild, likelihood_ratio=RATIOS), wild)
    assert answers(regions(loaded, rows, **both), rows)[1::2] == pytest.approx(expected)
    worst = regions(loaded, rows, likelihood_ratio=RATIOS)
    assert answers(worst[1::2], wild) == pytest.approx(expected)

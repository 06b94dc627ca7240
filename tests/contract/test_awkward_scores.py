import numpy as np
import pandas as pd
import pytest

import polycover as pc
from polycover.methods.registry import METHODS
from tests.samples import coverage_band, quietly, skewed

SCORES, SHAPE, QUERIES = skewed(500), skewed(200, seed=1), skewed(1500, seed=2)


@pytest.fixture(scope="module")
def plain(method):
    return pc.calibrate(SCORES, method, SHAPE).region(0.9)


def test_levels_are_read_as_meant(method):
    calibration = pc.calibrate(SCORES, method, SHAPE)
    assert calibration.region(1 - 0.1).log_volume() == calibration.region(0.9).log_volume()
    with pytest.raises(ValueError, match=r"0\.9"):
        calibration.region(90)
    for level in (0, 1):
        with pytest.raises(ValueError, match="between 0 and 1"):
            calibration.region(level)


@pytest.mark.parametrize("units", [[1e-9, 1e-9], [1e9, 1e9], [1e-6, 1e6]], ids=str)
def test_units_change_no_decision(method, plain, units):
    if method == "ball" and units[0] != units[1]:
        pytest.skip("a plain ball is defined in the targets' own units")
    region = pc.calibrate(SCORES * units, method, SHAPE * units).region(0.9)
    assert np.mean(region.contains(QUERIES * units) != plain.contains(QUERIES)) <= 0.002
    assert region.log_volume() - np.log(units).sum() == pytest.approx(plain.log_volume(), abs=0.01)


def test_float32_changes_no_decision(method, plain):
    scores, shape, queries = (values.astype(np.float32) for values in (SCORES, SHAPE, QUERIES))
    region = pc.calibrate(scores, method, shape).region(0.9)
    assert np.mean(region.contains(queries) != plain.contains(QUERIES)) <= 0.002


@pytest.mark.parametrize("where", ["calibration", "shape"])
def test_one_huge_outlier_hardly_moves_the_region(method, plain, where):
    rows = {"calibration": SCORES.copy(), "shape": SHAPE.copy()}
    rows[where][7] = [1e12, -3e11]
    region = pc.calibrate(rows["calibration"], method, rows["shape"]).region(0.9)
    assert region.log_volume() == pytest.approx(plain.log_volume(), abs=0.15)


@pytest.mark.parametrize("flaw", ["constant", "duplicated", "collinear"])
def test_degenerate_columns_are_covered_or_named(method, flaw):
    def frame(scores):
        a, b = scores.T
        extra = {"constant": 0 * a, "duplicated": a, "collinear": a - 2 * b}[flaw]
        return pd.DataFrame({"a": a, "b": b, "extra": extra})

    try:
        region = pc.calibrate(frame(SCORES), method, frame(SHAPE)).region(0.9)
    except pc.InputError as error:
        assert "extra" in str(error)  # noqa: PT017
    else:
        assert region.contains(frame(QUERIES)).mean() >= coverage_band(0.9, 500, 1500)[0]
        assert not np.isnan([region.log_volume(), *np.ravel(region.bounds())]).any()


def test_more_targets_than_rows(method):
    with quietly():
        region = pc.calibrate(skewed(20, 24), method, skewed(10, 24, seed=1)).region(0.8)
    assert region.contains(skewed(500, 24, seed=2)).mean() >= 0.5  # Beta(17, 4) is rarely lower


def test_infinite_scores_are_counted_and_refused(method):
    scores = SCORES.copy()
    scores[:3, 1] = np.inf
    with pytest.raises(pc.InputError, match=r"3 .*infinite.*column 1"):
        pc.calibrate(scores, method)


def test_missing_scores_are_handled_or_refused(method):
    scores = SCORES.copy()
    scores[:40, 1] = np.nan
    if METHODS[method].takes_missing:
        region = pc.calibrate(scores, method, SHAPE).region(0.9)
        assert region.contains(QUERIES).mean() >= coverage_band(0.9, 460, 1500)[0]
        assert "missing" in region.guarantee.assumption
    else:
        with pytest.raises(pc.InputError, match=r"40 missing.*bonferroni"):
            pc.calibrate(scores, method)

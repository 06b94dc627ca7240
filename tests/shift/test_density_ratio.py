import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.ensemble import RandomForestClassifier
from sklearn.neighbors import KernelDensity

import polycover as pc
from polycover.shift import DensityRatio
from polycover.shift.kernel_ratio import _BANDWIDTHS
from tests.samples import Linear


def samples(n_rows, n_features, mean=1.0, seed=0):
    source, target = np.random.default_rng(seed).normal(size=(2, n_rows, n_features))
    target[:, 0] += mean
    return source, target


def test_plain_kde_is_the_ratio_of_scikit_learns_densities():
    source, target = samples(300, 2)
    source, target = source * [1, 50], target[:200] * [1, 50]
    scale = np.vstack([source, target]).std(axis=0)
    above, below = (KernelDensity(bandwidth=0.4).fit(rows / scale) for rows in (target, source))
    expected = above.score_samples(source / scale) - below.score_samples(source / scale)
    ratios = DensityRatio("plain-kde", bandwidth=0.4).fit(source, target).predict(source)
    assert np.log(ratios) == pytest.approx(expected, abs=1e-6)


def test_plain_kde_takes_the_bandwidth_of_highest_left_out_likelihood():
    source, target = samples(120, 1, mean=0)
    points = source[:, 0] / np.vstack([source, target]).std()
    gaps = (points[:, None] - points)[~np.eye(120, dtype=bool)].reshape(120, 119)
    likelihoods = [np.log(np.exp(-((gaps / h) ** 2) / 2).sum(1) / h).sum() for h in _BANDWIDTHS]
    found = DensityRatio("plain-kde").fit(source, target).bandwidth_
    assert found == _BANDWIDTHS[np.argmax(likelihoods)]


@pytest.mark.parametrize(
    ("method", "n_features", "tolerance"),
    [("kde", 1, 0.15), ("plain-kde", 1, 0.15), ("classifier", 1, 0.1), ("auto", 25, 0.3)],
)
def test_estimates_are_near_the_true_ratio(method, n_features, tolerance):
    source, target = samples(2000, n_features)
    ratio = DensityRatio(method).fit(source, target[:1000])
    assert np.median(np.abs(np.log(ratio.predict(source)) - (source[:, 0] - 0.5))) < tolerance
    assert 0.25 < ratio.effective_sample_size_ / 2000 < 0.55  # the truth is 1 / e


@pytest.mark.parametrize("bandwidth", [0.1, 3])
def test_kernels_of_any_width_move_the_mean_all_the_way(bandwidth):
    source, target = samples(1000, 3, mean=0.7)
    ratios = DensityRatio("kde", bandwidth=bandwidth).fit(source, target).predict(source)
    assert ratios @ source / len(source) == pytest.approx(target.mean(axis=0), abs=0.04)


def test_auto_takes_kernels_for_a_shift_that_is_not_smooth():
    source, pool = samples(1500, 1, mean=0)
    assert DensityRatio().fit(source, pool[np.sin(5 * pool[:, 0]) > 0]).method_ == "kde"


@pytest.mark.parametrize("method", ["kde", "classifier", RandomForestClassifier(20)], ids=str)
def test_without_a_shift_both_samples_weigh_alike(method):
    source, target = samples(400, 6, mean=0)
    ratio = DensityRatio(method, clip=5).fit(source, target)
    assert np.log(ratio.predict(target)).mean() == pytest.approx(
        np.log(ratio.predict(source)).mean(), abs=0.2
    )


def test_estimated_ratios_mend_coverage_and_say_what_they_are():
    X, X_new = samples(4000, 3)
    noise = np.random.default_rng(1).normal(size=(2, 4000, 2)) * np.exp([X, X_new])[..., :1]
    Y, Y_new = Linear().predict(X) + noise[0], Linear().predict(X_new) + noise[1]
    ratio = DensityRatio().fit(X, X_new)
    model = pc.ConformalRegressor(Linear(), "ball", "residual", prefit=True)
    model.conformalize(X, Y, likelihood_ratio=ratio.predict(X))
    region = model.predict_region(X_new, likelihood_ratio=ratio.predict(X_new))
    assert region.contains(Y_new).mean() == pytest.approx(0.9, abs=0.03)
    assert region.guarantee.kind == "asymptotic"


@pytest.mark.parametrize("method", ["kde", "classifier"])
def test_text_and_gaps_are_features_and_columns_go_by_name(method):
    def frame(share):
        rows = np.arange(1000)
        site = np.where(rows < 1000 * share, "north", "south")
        return {"site": site, "depth": np.where(rows % 2, np.nan, 3.0), "flat": np.ones(1000)}

    ratio = DensityRatio(method).fit(pd.DataFrame(frame(0.2)), pl.DataFrame(frame(0.6)))
    found = ratio.predict(pd.DataFrame(frame(0.5))[["flat", "depth", "site"]])
    assert found[[0, 1, -2, -1]] == pytest.approx([3, 3, 0.5, 0.5], rel=0.1)


@pytest.mark.parametrize("method", ["kde", "plain-kde", "classifier"])
def test_units_batches_clones_and_files_change_nothing(method, tmp_path):
    source, target = samples(300, 2, mean=0.5)
    ratio = DensityRatio(method).fit(source, target)
    expected, units = ratio.predict(target), [1e-9, 1e9]
    rescaled = clone(ratio).fit(source * units, target * units)
    assert rescaled.predict(target * units) == pytest.approx(expected)
    assert ratio.predict(target[7:8]) == expected[7]
    pc.save(ratio, tmp_path / "ratio.pcv")
    assert np.array_equal(pc.load(tmp_path / "ratio.pcv").predict(target), expected)


def test_a_small_effective_sample_warns_and_clipping_enlarges_it():
    source, target = samples(500, 1, mean=2.5)
    with pytest.warns(pc.PolycoverWarning, match="effective sample size"):
        free = DensityRatio("classifier").fit(source, target)
    clipped = DensityRatio("classifier", clip=1.5).fit(source, target)
    assert np.array_equal(clipped.predict(target), np.minimum(free.predict(target), 1.5))
    assert clipped.effective_sample_size_ > free.effective_sample_size_


def test_kernels_take_bounded_memory_at_100_000_rows():
    source, target = samples(100_000, 2)
    tracemalloc.start()
    ratios = DensityRatio("kde", bandwidth=0.3, max_rows=250).fit(source, target).predict(source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # one matrix of rows by kernels would take 200e6
    assert np.corrcoef(np.log(ratios), source[:, 0])[0, 1] > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "KDE"}, "Did you mean 'kde'"),
        ({"bandwidth": 0}, "above 0"),
        ({"clip": 0.5}, "above 1"),
        ({"method": "classifier", "bandwidth": 1}, "no bandwidth"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pc.InputError, match=message):
        DensityRatio(**options).fit(*samples(20, 1))


def test_bad_samples_are_refused():
    source, target = samples(20, 2)
    with pytest.raises(pc.InputError, match="1 in X_target"):
        DensityRatio().fit(source, target[:1])
    with pytest.raises(pc.InputError, match="1 features"):
        DensityRatio().fit(source, target[:, :1])
    with pytest.raises(ValueError, match="Call fit"):
        DensityRatio().predict(source)

from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import polycover as pc
from polycover.methods.scenario import ScenarioRelaxation
from polycover.methods.scenario.bounds import largest_complexity
from polycover.methods.scenario.families.base import Rows
from polycover.methods.scenario.families.boxes import Boxes
from polycover.methods.scenario.families.ellipsoids import Ellipsoids
from polycover.methods.scenario.families.radial import objective
from polycover.methods.scenario.families.steps import Steps
from polycover.methods.scenario.families.unions import Unions
from polycover.methods.scenario.penalties import (
    Trial,
    search_adaptively,
    search_lattice,
    try_penalty,
)
from polycover.methods.scenario.support import support
from tests.samples import skewed


@pytest.mark.parametrize("rows", ["as drawn", "sorted"])
def test_it_falls_short_in_at_most_beta_of_calibrations(rows):
    """With a penalty for every rank, an interval on [0, 1] spends all of its budget."""
    penalties = 1 / (np.arange(4, 8) + 0.5)
    method = ScenarioRelaxation(family="box", beta=0.5, penalties=penalties)
    samples = np.random.default_rng(0).random((1000, 60))
    samples = np.sort(samples, axis=1) if rows == "sorted" else samples
    coverages = np.array([pc.calibrate(z, method).region(0.8).bounds()[1][0] for z in samples])
    budget = largest_complexity(60, Fraction(4, 5), 0.5 / 4)
    assert 0 < np.mean(coverages < 0.8) <= 0.5
    assert stats.kstest(coverages, stats.beta(61 - budget, budget).cdf).pvalue > 0.01


def test_the_default_spends_its_budget_and_no_more():
    scores = skewed(2000)
    region = pc.calibrate(scores, "scenario-relaxation").region(0.95)
    resting = np.count_nonzero(~region.contains(scores * (1 + 1e-6)))
    budget = largest_complexity(2000, Fraction(19, 20), 0.05 / 1024)
    assert budget - 4 <= resting <= budget
    assert (region.guarantee.kind, region.guarantee.beta) == ("high-confidence", 0.05)
    backward = pc.calibrate(np.array(sorted(scores.tolist())), "scenario-relaxation").region(0.95)
    assert backward.log_volume() == pytest.approx(region.log_volume())


@pytest.mark.parametrize("family", [Ellipsoids(2, "full", True), Boxes(2, False)], ids=type)
@pytest.mark.parametrize("decimals", [0, 12], ids=["tied", "continuous"])
def test_complexity_bounds_the_rows_that_matter(family, decimals):
    points = skewed(60).round(decimals)
    whole = try_penalty(family, Rows(points), np.arange(60), 0.15, None)
    matter = 0
    for index in range(60):
        others = np.delete(np.arange(60), index)
        excess = family.solve(Rows(points), others, 0.15).excess
        matter += excess[index] > 1e-7 or not np.allclose(excess, whole.solution.excess)
    assert matter <= whole.complexity <= (20 if decimals == 0 else matter)


@pytest.mark.parametrize(
    "family",
    [
        Boxes(2, False),
        Boxes(2, True),
        Ellipsoids(2, "full", True),
        Steps((Ellipsoids(1, "full", False), Boxes(1, True))),
    ],
    ids=["box", "free box", "ellipsoid", "steps"],
)
def test_under_ties_no_inner_row_moves_the_solution_of_the_support(family):
    """Eq. 20 needs this. Leaving out rows one at a time misses it, as each has a twin."""
    rows, every_row = Rows(np.round(skewed(200) / 2)), np.arange(200)
    whole = family.solve(rows, every_row, 0.045)
    resting = support(family, rows, whole, every_row, 0.045)
    for others in ([], every_row[:5], every_row[:30]):
        again = family.solve(rows, np.union1d(resting, others).astype(int), 0.045)
        assert again.excess == pytest.approx(whole.excess, abs=1e-7)


@pytest.mark.parametrize("free", [False, True])
def test_a_tied_end_that_spares_20_rows_rests_on_21(free):
    upper = np.repeat([3.0, 2, 1], [3, 50, 47])
    rows = Rows(np.append(upper, -upper * free)[:, None])
    trial = try_penalty(Boxes(1, free), rows, np.arange(200), 1 / 20.5, None)
    assert trial.complexity == 21 * (1 + free)


def test_rows_set_aside_count_toward_the_complexity():
    rows = Rows(np.arange(100.0)[:, None])
    assert try_penalty(Boxes(1, False), rows, np.arange(96), 1 / 5.5, None).complexity == 4 + 6


def test_the_printed_cost_of_a_union_has_no_minimum_and_ours_has():
    """One part holds every row, so the other may shrink for ever at no penalty (Eq. 27)."""
    part = Ellipsoids(2, "full", True)
    rows, every_row = Rows(skewed(200) + np.repeat([[0], [40]], 100, axis=0)), np.arange(200)
    everything = part.solve(rows, every_row)
    assert everything.excess.max() < 1e-9
    specks = [part.solve(Rows(rows.scores / 1e3**k), every_row) for k in range(1, 5)]
    printed = [part.log_volume(everything) + part.log_volume(speck) for speck in specks]
    assert np.diff(printed) == pytest.approx(-2 * np.log(1e3))

    lobes = [part.solve(rows, half).build().log_volume().value for half in np.split(every_row, 2)]
    ours = Unions(part, 2, 0).solve(rows, every_row).build().log_volume().value
    assert ours == pytest.approx(np.logaddexp(*lobes), abs=1e-4)


def test_mostly_zero_scores_are_certified():
    scores = np.round(skewed(5000)) * (np.random.default_rng(0).random((5000, 2)) < 0.01)
    region = pc.calibrate(scores[:1000], "scenario-relaxation").region(0.9)
    assert region.contains(scores[1000:]).mean() > 0.97


def test_many_parameters_are_certified_if_few_rows_carry_them():
    method, level = ScenarioRelaxation(), Fraction(9, 10)
    assert method.rows_needed(level, 12) > 1000
    region = pc.calibrate(skewed(1000, 12), method).region(level)
    assert 0.9 < region.contains(skewed(5000, 12, seed=1)).mean() < 0.98


def test_several_wild_rows_are_set_aside():
    scores = skewed(2000)
    plain = pc.calibrate(scores, "scenario-relaxation").region(0.9)
    scores[:7] *= 1e6
    wild = pc.calibrate(scores, "scenario-relaxation").region(0.9)
    assert wild.log_volume() == pytest.approx(plain.log_volume(), abs=0.1)


def test_when_nothing_is_certified_the_error_says_what_would_help():
    calibration = pc.calibrate(skewed(1000), ScenarioRelaxation(penalties=[0.001, 0.002]))
    with pytest.raises(pc.SolverError, match=r"about \d+ calibration rows, higher penalties"):
        calibration.region(0.9)


def recording(tried):
    def attempt(penalty, near):
        tried.append(penalty)
        return Trial(penalty, int(1 / penalty) + 1, int(1 / penalty))

    return attempt


@pytest.mark.parametrize("start", [1e-9, 0.02, np.inf])
def test_the_search_ends_at_the_lowest_penalty_that_passes(start):
    lattice, tried = np.geomspace(1e-4, 4, 256), []
    found = search_lattice(recording(tried), lattice, start, 50)
    assert found.solution == lattice[lattice > 1 / 50][0]
    assert len(tried) < 16


def test_algorithm_1_lowers_the_penalty_and_then_bisects():
    tried = []
    found, passed = search_adaptively(recording(tried), 2000, Fraction(19, 20), 1e-6)
    assert tried[:5] == pytest.approx([0.1, 0.03, 0.009, 0.0195, 0.02475])
    assert passed
    assert found.complexity in (46, 47, 48)
    assert found.complexity <= largest_complexity(2000, Fraction(19, 20), 1e-6 / len(tried))


def test_algorithm_1_raises_the_penalty_and_gives_up_when_no_row_is_violated():
    tried = []
    assert not search_adaptively(recording(tried), 20, Fraction(19, 20), 1e-6)[1]
    assert tried == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.6])


@pytest.mark.parametrize(
    "options", [{"penalties": "adaptive"}, {"n_components": 2}, {"family": "radial-basis"}], ids=str
)
def test_what_has_no_proof_says_so(options):
    region = pc.calibrate(skewed(1000), ScenarioRelaxation(**options)).region(0.9)
    assert region.guarantee.kind == "heuristic"
    assert 0.9 < region.contains(skewed(5000, seed=1)).mean() < 0.97


def test_the_radial_gradient_matches_differences():
    white, at = skewed(200) / 2, np.random.default_rng(0).normal(size=9) / 3
    steps = 1e-6 * np.eye(9)
    slopes = [(objective(at + h, white, 0.1)[0] - objective(at - h, white, 0.1)[0]) for h in steps]
    assert objective(at, white, 0.1)[1] == pytest.approx(np.array(slopes) / 2e-6, rel=1e-5)

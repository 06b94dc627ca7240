import numpy as np
import pytest

import polycover as pc
from polycover import rows_needed
from polycover.methods import ScenarioRelaxation, ScenarioRemoval
from tests.samples import quietly, skewed


def test_rows_needed_in_known_cases():
    assert rows_needed(0.99) == 99
    assert rows_needed(0.95, beta=0.05) == 59  # Wilks' one-sided tolerance limit
    assert rows_needed(0.95, ScenarioRemoval(family="box", free_center=True), beta=0.05) == 93
    assert rows_needed(0.95, "scenario-removal", n_targets=10) == 55 * 20 - 1
    assert rows_needed(0.9, "bonferroni", n_targets=4) == 39


@pytest.mark.parametrize(
    "method",
    [
        ScenarioRemoval(beta=0.01, free_center=True),
        ScenarioRemoval(family="zonotope"),
        ScenarioRemoval(n_steps=2),
        ScenarioRelaxation(family="box", beta=1e-4),
        ScenarioRelaxation(n_components=2),
    ],
)
def test_rows_needed_is_the_least_that_will_do(method):
    needed = rows_needed(0.8, method, n_targets=2)
    assert np.isfinite(pc.calibrate(skewed(needed), method).region(0.8).log_volume())
    with quietly():
        assert pc.calibrate(skewed(needed - 1), method).region(0.8).log_volume() == np.inf


def test_rows_needed_refuses_a_beta_that_the_method_lacks():
    with pytest.raises(pc.InputError, match="high-confidence"):
        rows_needed(0.9, "vine-plugin", beta=0.1)

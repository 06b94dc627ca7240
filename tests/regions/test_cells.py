import math

import numpy as np
import pytest

from polycover.regions.cells import Cells
from polycover.regions.whitening import Whitening
from polycover.solvers.power_diagram import PowerDiagram


def test_the_volume_of_a_simplex_in_sixteen_dimensions_is_within_its_error():
    # The first cell is {z ≥ 0, Σ z ≤ 1}.
    sites = np.vstack([np.zeros(16), -np.eye(16), np.ones(16)])
    anchors = np.random.default_rng(0).dirichlet(np.full(17, 4.0), 18)[:, :16]
    cell = Cells(PowerDiagram(sites, np.eye(18)[-1]), Whitening.diagonal(np.ones(16)), 1, anchors)
    (value,), (error,) = cell.log_volume()
    assert error < 0.3
    assert value == pytest.approx(-math.lgamma(17), abs=3 * error)

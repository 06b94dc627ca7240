import numpy as np
import pytest

from polycover.regions.support_table import SupportTable


@pytest.mark.parametrize("d", [3, 4, 6, 7, 16])
def test_it_lies_between_the_support_and_that_of_the_box_in_any_batch(d):
    rng = np.random.default_rng(0)
    corners = rng.normal(size=(50, d)) + 3
    directions = np.r_[rng.normal(size=(200, d)), rng.integers(-2, 3, (200, d)), np.zeros((1, d))]

    def support(rows):
        return (rows[:, None] * corners).sum(axis=2).max(axis=1)

    bound = SupportTable(support, d)(directions)
    box = (directions[:, None] * [corners.min(axis=0), corners.max(axis=0)]).max(axis=1).sum(axis=1)
    assert (support(directions) - 1e-12 <= bound).all()
    assert (bound <= box + 1e-12).all()
    assert (bound - support(directions)).sum() < 0.6 * (box - support(directions)).sum()
    assert [SupportTable(support, d)(row[None])[0] for row in directions[:9]] == list(bound[:9])
    assert SupportTable(support, d)(directions[:0]).shape == (0,)

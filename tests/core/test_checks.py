import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import polycover as pc
from polycover.core.checks import as_matrix, as_seed
from polycover.core.rows import count_rows, take_rows

VALUES = np.arange(6.0).reshape(3, 2)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_are_read_by_name(frame):
    table = frame({"b": [1, 3, 5], "other": ["x", "y", "z"], "a": [0, 2, 4]})
    assert np.array_equal(as_matrix(table, "y", names=("a", "b")), VALUES)
    with pytest.raises(pc.InputError, match="lacks the columns 'c'"):
        as_matrix(table, "y", names=("a", "c"))
    with pytest.raises(pc.InputError, match="only numbers"):
        as_matrix(table, "y")


def test_pandas_missing_values_become_nan():
    table = pd.DataFrame({"a": pd.array([1, None], dtype="Int64"), "b": [0.5, 1.5]})
    np.testing.assert_array_equal(as_matrix(table, "y"), [[1, 0.5], [np.nan, 1.5]])


@pytest.mark.parametrize(
    "table",
    [
        VALUES,
        VALUES.tolist(),
        pd.DataFrame(VALUES, index=[2, 0, 1]),
        pl.DataFrame(VALUES),
        sparse.coo_array(VALUES),
    ],
    ids=lambda table: type(table).__module__,
)
def test_rows_are_taken_by_position_in_their_own_container(table):
    taken = take_rows(table, np.array([2, 0]))
    assert type(taken) is type(table)
    assert count_rows(taken) == 2
    assert np.array_equal(as_matrix(taken, "X"), VALUES[[2, 0]])


def test_seeds():
    assert as_seed(7) == 7
    assert as_seed(np.random.default_rng(1)) == as_seed(np.random.default_rng(1))
    with pytest.raises(pc.InputError, match="random_state"):
        as_seed(-1)


def test_a_misspelt_method_gets_a_suggestion():
    with pytest.raises(pc.InputError, match="Did you mean 'ellipsoid'"):
        pc.calibrate(VALUES, "elipsoid")

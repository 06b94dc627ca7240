import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polycover as pc
from polycover.cli import main
from polycover.tabular.cluster import on_cluster
from polycover.tabular.frames import predict_table


def test_pandas_keeps_its_index_and_polars_agrees(model, rows):
    new = rows.sample(50, random_state=0).copy()
    region = model.predict_region(new, 0.7)
    inside = region.contains(new)
    new.iloc[3, new.columns.get_loc("b")] = np.nan
    out = predict_table(model, new, confidence_level=0.7, carry=["id"])
    assert out["id"].equals(new["id"])
    np.testing.assert_array_equal(out[["a_upper", "b_upper"]], region.bounds()[1])
    assert out["inside"].tolist()[:3] + out["inside"].tolist()[4:] == np.delete(inside, 3).tolist()
    assert out["inside"].iloc[3] is pd.NA
    twin = predict_table(model, pl.from_pandas(new), confidence_level=0.7, carry=["id"])
    assert_frame_equal(twin, pl.from_pandas(out))


def test_no_rows_give_the_same_columns(model, rows):
    assert predict_table(model, rows[:0]).dtypes.equals(predict_table(model, rows[:1]).dtypes)


def test_a_model_file_reads_a_frame_as_the_command_reads_a_file(model_file):
    old, out = model_file.with_name("old.csv"), model_file.with_name("out.parquet")
    with pytest.raises(SystemExit, match="0"):
        main(["predict", str(model_file), str(old), "-o", str(out)])
    frame = pl.read_csv(old, try_parse_dates=True, schema_overrides={"id": pl.String})
    assert frame["day"].dtype == pl.Date
    assert_frame_equal(predict_table(model_file, frame.rename({"u": "U"})), pl.read_parquet(out))


def test_load_needs_no_command_line_for_given_predictions(model_file):
    script = "import sys, polycover; print(polycover.load(sys.argv[1]).predict([[1, 2]]).tolist())"
    printed = subprocess.check_output([sys.executable, "-c", script, model_file], text=True)
    assert printed.strip() == "[[1.0, 2.0]]"


def test_refusals(model, rows):
    with pytest.raises(pc.InputError, match="pandas, polars or Dask frame"):
        predict_table(model, rows.to_numpy())
    with pytest.raises(pc.InputError, match="lacks the columns 'v'"):
        predict_table(model, rows.drop(columns="v"))


def test_without_dask_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    with pytest.raises(pc.InputError, match=r"pip install 'polycover\[dask\]'"), on_cluster(None):
        pass

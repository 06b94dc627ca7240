"""Two worker processes on the loopback interface. The last test loses one of them."""

import os
from pathlib import Path

import joblib
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression

import polycover as pc
from polycover.cli import main
from polycover.tabular.frames import predict_table

distributed = pytest.importorskip("distributed")
dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # The scheduler serves status pages even without a dashboard; keep those on loopback too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster) as connected,
    ):
        yield connected


def command(*arguments, status="0"):
    with pytest.raises(SystemExit, match=status):
        main([str(each) for each in arguments])


def figures(comparison):
    return [(r.name, r.coverage, r.width, r.worst_slab, r.by_size, r.guarantee) for r in comparison]


def compare(rows, estimator, n_jobs=None):
    options = {"estimator": estimator, "conformity_score": "residual", "n_jobs": n_jobs}
    return pc.compare(
        rows[["u", "v"]], rows[["a", "b"]], ["ellipsoid", "max"], n_splits=4, **options
    )


def test_a_dask_frame_gives_the_single_process_result(client, model, rows):
    frame = dd.from_pandas(rows, npartitions=6)
    lazy = predict_table(
        model, frame[frame["id"] >= "0100"], carry=["id"]
    )  # one partition is empty
    expected = predict_table(model, rows[100:], carry=["id"])
    pd.testing.assert_frame_equal(lazy.compute(), expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_partitioned_parquet_gives_the_single_file_result(client, model_file, on_cluster):
    folder = model_file.parent
    table = pl.read_csv(folder / "old.csv", schema_overrides={"id": pl.String})
    table.to_pandas().to_parquet(folder / "parts", partition_cols=["day"])
    cluster = ["--scheduler", client.scheduler.address] * on_cluster
    command("predict", model_file, folder / "parts", "-o", folder / "out", *cluster)
    command("predict", model_file, folder / "old.csv", "-o", folder / "out.parquet")
    found, expected = pl.read_parquet(folder / "out"), pl.read_parquet(folder / "out.parquet")
    assert_frame_equal(found.sort("id"), expected, check_exact=True)
    command("predict", model_file, folder / "parts", "-o", folder / "out", status="2")


def test_a_failed_partition_leaves_no_folder(model_file, capsys):
    folder = model_file.parent
    (folder / "parts").mkdir()
    for name, day in (("0", "2024-01-31"), ("1", "2030-01-01")):
        pl.DataFrame({"u": 0, "v": 0, "day": day}).write_parquet(folder / f"parts/{name}.parquet")
    command("predict", model_file, folder / "parts", "-o", folder / "out", status="2")
    assert "No calibration row was in the groups" in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["model.pcv", "old.csv", "parts"]


def test_the_compare_command_runs_on_the_cluster(client, rows, tmp_path, capsys):
    rows[:80].drop(columns="id").to_csv(tmp_path / "old.csv", index=False)
    options = ["--targets", "a,b", "--methods", "max", "--score", "residual", "--splits", "2"]
    command("compare", tmp_path / "old.csv", *options)
    alone = capsys.readouterr().out
    with distributed.get_task_stream(client) as tasks:
        command("compare", tmp_path / "old.csv", *options, "--scheduler", client.scheduler.address)
    assert capsys.readouterr().out == alone
    assert any("run_split" in str(task["key"]) for task in tasks.data)


def test_results_stand_when_a_worker_is_lost(client, rows, tmp_path):
    class Fatal(LinearRegression):
        """Ends the first worker that predicts with it, once the file `fuse` exists."""

        def predict(self, X, fuse=str(tmp_path / "fuse"), parent=os.getpid()):  # noqa: B008
            if os.getpid() != parent:
                try:
                    Path(fuse).unlink()
                except FileNotFoundError:
                    pass
                else:
                    os._exit(1)
            return super().predict(X)

    fuse = tmp_path / "fuse"
    model = pc.ConformalRegressor(Fatal(), "ellipsoid", "residual")
    model.fit_conformalize(rows[["u", "v"]], rows[["a", "b"]])
    fuse.touch()
    found = predict_table(model, dd.from_pandas(rows, npartitions=6)).compute()
    assert not fuse.exists()
    pd.testing.assert_frame_equal(found, predict_table(model, rows), check_exact=True)

    client.wait_for_workers(2)
    fuse.touch()
    with joblib.parallel_config(backend="dask"):
        found = compare(rows, Fatal(), n_jobs=-1)
    assert not fuse.exists()
    assert figures(found) == figures(compare(rows, LinearRegression()))

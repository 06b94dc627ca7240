import json
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

from polycover.cli import main

QUICK = ("--targets", "a,b", "--score", "residual", "--method", "ellipsoid")


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def draw_rows(n_rows, seed, mean=0.0, noise=1.0):
    """The errors grow with x, and are three times as large in the south."""
    rng = np.random.default_rng(seed)
    x, site = rng.normal(mean, size=n_rows), rng.choice(["north", "south"], n_rows)
    errors = noise * np.exp(x / 2) * np.where(site == "south", 3, 1) * rng.normal(size=(2, n_rows))
    columns = {"id": [f"{row:04}" for row in range(n_rows)], "x": x, "site": site}
    return pl.DataFrame(columns | {"a": x + errors[0], "b": errors[1] - x, "a_hat": x, "b_hat": -x})


@pytest.fixture
def draw():
    return draw_rows


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder. Each argument is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(
                [
                    word
                    for each in arguments
                    for word in (each.split() if isinstance(each, str) else [str(each)])
                ]
            )
        ending = Ending(stop.value.code, *capsys.readouterr())
        assert ending.status == status, ending.err
        return ending

    return call


@pytest.fixture
def calibrate(run):
    """Make model.pcv from a frame, without the cost of a forest."""

    def call(frame, *more, status=0):
        frame.write_csv("old.csv")
        given = "--predictions a_hat,b_hat -o model.pcv"
        return run("calibrate old.csv", *QUICK, given, *more, status=status)

    return call


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    """A model file from `fit`, which carries the id."""
    folder = tmp_path_factory.mktemp("fitted")
    draw_rows(400, 0).drop("a_hat", "b_hat").write_csv(folder / "old.csv")
    with pytest.raises(SystemExit, match="0"):
        main(["fit", f"{folder}/old.csv", *QUICK, "--carry", "id", "-o", f"{folder}/model.pcv"])
    return folder / "model.pcv"

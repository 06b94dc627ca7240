import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import polycover as pc


@pytest.fixture(scope="session")
def rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    frame = pd.DataFrame(np.hstack([X, X + rng.normal(size=X.shape)]), columns=list("uvab"))
    return frame.assign(id=[f"{row:04}" for row in range(600)])


@pytest.fixture(scope="session")
def model(rows):
    estimator = pc.ConformalRegressor(LinearRegression(), "ellipsoid", "residual")
    return estimator.fit_conformalize(rows[["u", "v"]], rows[["a", "b"]])


@pytest.fixture
def model_file(rows, tmp_path):
    """From the command line, with u and v as the predictions and a date as the group."""
    from polycover.cli import main

    dated = rows.assign(day=np.where(rows["u"] > 0, "2024-01-31", "2024-02-29"))
    dated.to_csv(tmp_path / "old.csv", index=False)
    options = "--targets a,b --predictions u,v --group day --carry id --score residual --method max"
    with pytest.raises(SystemExit, match="0"):
        main(["calibrate", f"{tmp_path}/old.csv", *options.split(), "-o", f"{tmp_path}/model.pcv"])
    return tmp_path / "model.pcv"

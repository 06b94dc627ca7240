import subprocess
import sys

import polycover as pc

PROBE = """
import sys, polycover as pc
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    [getattr(pc, name) for name in pc.__all__ if name != "predict_table"]  # that one is polars
heavy = {"torch", "dask", "matplotlib", "polars", "pyvinecopulib"} & set(sys.modules)
print(sorted(heavy), len(recorder.buffer))
"""


def test_importing_loads_nothing_heavy_and_compiles_nothing():
    result = subprocess.run(
        [sys.executable, "-c", PROBE], capture_output=True, text=True, check=True
    )
    assert result.stdout.strip() == "[] 0"


def test_every_public_name_is_documented():
    for name in pc.__all__:
        value = getattr(pc, name)
        members = [getattr(value, member) for member in getattr(value, "__all__", ())]
        assert all(each.__doc__ for each in [value, *members]), name

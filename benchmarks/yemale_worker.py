"""Time yemale on saved scores. Run by exact_ot_speed.py, with the Python that has yemale.

Prints the seconds of calibration plus region, and of `contains`, after compilation.
"""

import json
import sys
from time import perf_counter

import numpy as np
from yemale import ot


def measure(scores, queries):
    start = perf_counter()
    region = ot.fit(scores).quantile_region(0.9, rng=0)
    fitted = perf_counter()
    inside = region.contains(queries)
    return {"fit": fitted - start, "contains": perf_counter() - fitted, "coverage": inside.mean()}


if __name__ == "__main__":
    with np.load(sys.argv[1]) as saved:
        scores, queries = saved["scores"], saved["queries"]
    measure(scores[:300], queries[:300])
    print(json.dumps(measure(scores, queries)))

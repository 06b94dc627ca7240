"""Time and memory of entropic transport, against ott-jax on the same problem.

Both sides get the same targets, ott-jax's scaling, ε = 0.1 and all cores, and are compiled before
the clock starts. ott-jax stops at an L1 error of 1e-3 in the targets' marginal, polycover at 3e-4.
The targets are polycover's, or with `--targets ott` those of ott-jax.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

N_ROWS, MANY_ROWS, N_TARGETS, EPSILON = 2000, 20_000, 32_768, 0.1


def skewed(n_rows, n_dims, seed):
    rng = np.random.default_rng(seed)
    return 0.6 * rng.gamma(3.0, size=(n_rows, 1)) + rng.gamma(3.0, size=(n_rows, n_dims))


def timed(work, repeats):
    """The least wall-clock time, and the result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def run_ott(rows, queries, own_targets):
    """Seconds to fit and to score, the scores, and any targets that polycover must take."""
    import jax
    from ott.tools.conformal import OTCP

    from polycover.methods.transport.entropic_targets import ball_targets

    def sampler(rng, shape):
        return jax.numpy.asarray(ball_targets(*shape, seed=0)), np.full(shape[0], 1 / shape[0])

    def fit(rows):
        model = OTCP(lambda x: 0 * x, sampler=None if own_targets else sampler)
        return model.fit_transport(rows, rows, EPSILON, N_TARGETS)

    rows, queries = jax.numpy.asarray(rows), jax.numpy.asarray(queries)
    fit = jax.jit(fit).lower(rows).compile()
    fitting, model = timed(lambda: jax.block_until_ready(fit(rows)), 1)
    if not model.sinkhorn_output.converged:
        sys.exit("ott-jax did not converge, so there is nothing to compare with.")
    score = jax.jit(lambda model, z: model.get_scores(z, z)).lower(model, queries).compile()
    scoring, sizes = timed(lambda: np.asarray(score(model, queries)), 3)
    measure = {"targets": model.target_measure, "target_weights": model.sinkhorn_output.b}
    return fitting, scoring, sizes, measure if own_targets else {}


def run_polycover(rows, queries, measure):
    import polycover as pc

    method = pc.methods.EntropicOT(epsilon=EPSILON, n_targets=N_TARGETS, scaling="max-norm")
    method.fit_map(rows[:50], **measure).forward(queries[:1])
    fitting, fitted = timed(lambda: method.fit_map(rows, **measure), 1)
    scoring, sizes = timed(lambda: np.linalg.norm(fitted.forward(queries), axis=1), 3)
    return fitting, scoring, sizes


def print_own_peak(n_rows, n_dims):
    """Fit, calibrate and score n rows each, then print this process's peak in megabytes."""
    import polycover as pc

    shape, calibration, queries = (skewed(n_rows, n_dims, seed) for seed in range(3))
    method = pc.methods.EntropicOT(epsilon=EPSILON, n_targets=N_TARGETS, scaling="max-norm")
    pc.calibrate(calibration, method, shape).region(0.9).contains(queries)
    unit = 1 if sys.platform == "darwin" else 1024
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6)


def peak_megabytes(n_rows, n_dims):
    """Of a fresh process that has to compile its kernels too."""
    command = [sys.executable, "-m", __spec__.name, "--peak", str(n_rows), str(n_dims)]
    with tempfile.TemporaryDirectory() as cache:
        return float(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 6])
    parser.add_argument("--targets", choices=["polycover", "ott"], default="polycover")
    parser.add_argument("--peak", type=int, nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.peak:
        print_own_peak(*options.peak)
        return
    # A child starts from its parent's peak, so these come before any large import.
    peaks = {d: [peak_megabytes(n, d) for n in (N_ROWS, MANY_ROWS)] for d in options.dims}
    from benchmarks.suite import print_table

    table = []
    for d in options.dims:
        rows, queries = skewed(N_ROWS, d, 0), skewed(N_ROWS, d, 1)
        their_fit, their_score, theirs, measure = run_ott(rows, queries, options.targets == "ott")
        fit, score, ours = run_polycover(rows, queries, measure)
        times = their_fit, fit, their_fit / fit, their_score, score, their_score / score
        table.append([d, *times, float(np.abs(ours - theirs).max()), *peaks[d]])
    header = ["d"]
    for step in ("fit", "scoring"):
        header += [f"ott-jax {step}, s", f"{step}, s", f"{step} ratio"]
    print_table([*header, "largest gap", f"MB, n = {N_ROWS}", f"MB, n = {MANY_ROWS}"], table)


if __name__ == "__main__":
    main()

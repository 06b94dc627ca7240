"""`vine-plugin` against the procedure of Park and Cho: CMA-ES on a simulated vine CDF.

Timed. Run `python -m benchmarks.copula_speed --data FOLDER` on a quiet machine.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from fractions import Fraction

import cma
import numpy as np
import pyvinecopulib as pv
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import polycover as pc
from benchmarks.copula_tables import lasso
from benchmarks.suite import load_table, print_table
from polycover.methods.copula import VinePlugin
from polycover.methods.copula.margins import QuantileCurves, ranks
from polycover.methods.copula.objective import highest_level
from polycover.methods.copula.rule import draws_for

LEVEL, N_ROWS = Fraction(9, 10), 448
GENERATIONS, POPULATION = 64, 32


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def cma_levels(vine, cost, highest, seed):
    """The cheapest feasible corner that CMA-ES meets, with one CDF call a generation."""
    lowest = float(LEVEL)
    start = np.full(vine.dim, 1 - (1 - lowest) / vine.dim)
    options = {"popsize": POPULATION, "seed": seed + 1, "verbose": -9}
    options["bounds"] = [ndtri(lowest), ndtri(highest)]
    search, best = cma.CMAEvolutionStrategy(ndtri(start), 0.15, options), ndtri(start)
    # The penalty is twice the price of coverage at the start, so feasible corners win.
    slopes = cost(best)[1].sum() / (np.exp(-(best**2) / 2) / np.sqrt(2 * np.pi)).sum()
    penalty = 2 * vine.dim * slopes
    for generation in range(GENERATIONS):
        corners = search.ask()
        shortfalls = lowest - vine.cdf(ndtr(np.array(corners)), seeds=[seed, generation])
        costs = np.array([cost(corner)[0] for corner in corners])
        search.tell(corners, list(costs + penalty * np.maximum(shortfalls, 0)))
        feasible = [corner for corner, gap in zip(corners, shortfalls, strict=True) if gap <= 0]
        best = min([best, *feasible], key=lambda corner: cost(corner)[0])
    return ndtr(best)


def fair_objective(levels, cost, highest, draws):
    """The objective once a corner is slid to exactly the level, on fresh draws from the vine."""

    def slid(shift):
        return np.clip(ndtri(levels) + shift, ndtri(float(LEVEL)), ndtri(highest))

    def excess(shift):
        return (draws <= ndtr(slid(shift))).all(axis=1).mean() - LEVEL

    return float(cost(slid(brentq(excess, -1, 1, xtol=1e-5)))[0])


def race(errors, objective, seed):
    """Seconds and objectives. Both sides search the same vine, and both pay for fitting it."""
    method, magnitudes = VinePlugin(objective=objective), np.abs(errors)
    _, ours = timed(lambda: pc.calibrate(errors, method, random_state=seed).region())
    ranked, curves = ranks(magnitudes, seed), QuantileCurves(magnitudes)
    cost, highest = method.cost(curves), highest_level(*errors.shape, LEVEL)
    vine, fitting = timed(method.fit_vine, ranked / (N_ROWS + 1))
    their_levels, searching = timed(cma_levels, vine, cost, highest, seed)
    copula = method.sample_copula(ranked, draws_for(N_ROWS), seed)
    draws = vine.inverse_rosenblatt(pv.utils.sobol(1 << 17, vine.dim, seeds=[seed + 99]))
    corners = method.best_levels(copula, curves, LEVEL), their_levels
    objectives = [fair_objective(corner, cost, highest, draws) for corner in corners]
    return ours, fitting + searching, *objectives


def fifty_targets(method):
    """Seconds, log-volume and peak gigabytes of a process that does nothing else."""
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((N_ROWS, 5)) @ rng.standard_normal((5, 50))
    errors = (factors + rng.standard_normal((N_ROWS, 50))) * rng.lognormal(0, 0.4, (N_ROWS, 1))
    region, seconds = timed(lambda: pc.calibrate(errors, method).region())
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return f"`{method}`", seconds, region.log_volume(), peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", required=True, help="the folder of public tables")
    parser.add_argument("--splits", type=int, default=3)
    options = parser.parse_args()
    # First, because a child process starts from its parent's peak memory.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh:
        rows = fresh.map(fifty_targets, ["vine", "vine-onestep", "gaussian-copula"], chunksize=1)
    print_table(["d = 50", "Seconds", "Log-volume", "Peak GB"], rows)
    print()

    X, Y = load_table(options.data, "scm20d")
    pc.calibrate(Y[:100, :3], "vine-plugin").region()  # imports are not part of either method
    rows = []
    for seed in range(options.splits):
        train, kept = np.split(np.random.default_rng(seed).permutation(len(X)), [-N_ROWS])
        errors = Y[kept] - lasso().fit(X[train], Y[train]).predict(X[kept])
        for objective in ("volume", "l1"):
            ours, theirs, *found = race(errors, objective, seed)
            rows.append(
                [seed, objective, ours, theirs, theirs / ours, *map("{:.4f}".format, found)]
            )
    header = ["Split", "Objective", "Ours, s", "CMA-ES, s", "Speed-up"]
    print_table([*header, "Our objective", "CMA-ES's objective"], rows)


if __name__ == "__main__":
    main()

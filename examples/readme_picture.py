"""Draw the picture in the README: 90% regions of four methods around errors that have three lobes.

python examples/readme_picture.py docs/images/regions.png
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import polycover as pc

TITLES = {"max": "box", "ellipsoid": "ellipsoid", "exact-ot": "exact-ot", "auto": "auto"}
N_SHAPE, N_CALIBRATION, N_TEST, N_SHOWN = 2000, 20_000, 50_000, 1200


def draw():
    paths = pc.datasets.make_vehicle(N_SHAPE + N_CALIBRATION + N_TEST)
    errors = (paths.future - paths.predicted)[:, -1]
    shape, calibration, test = np.split(errors, [N_SHAPE, N_SHAPE + N_CALIBRATION])

    figure, axes = plt.subplots(
        1, len(TITLES), figsize=(9, 4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (method, title) in zip(axes, TITLES.items(), strict=True):
        region = pc.calibrate(calibration, method, shape).region(0.9)
        pc.plots.region(region, ax, Y=test[:N_SHOWN])
        covered = region.contains(test).mean()
        ax.set_title(title, weight="bold", pad=22)
        summary = f"covers {covered:.1%}, area {region.volume():.1f}"
        ax.text(0.5, 1.02, summary, ha="center", transform=ax.transAxes)
        ax.set_axis_off()
    axes[0].set(xlim=(-2.3, 2.3), ylim=(-6.3, 6.3))  # a few far errors fall outside the view
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", help="the image to write")
    arguments = parser.parse_args()
    draw().savefig(arguments.path, dpi=130)

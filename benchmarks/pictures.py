"""Redraw every picture that the README or the manual shows, and remove any other.

A picture comes from the script of its name in examples/, or else from the Python block just above
it on its page. The README's is drawn here.
"""

import argparse
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import polycover as pc

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "docs" / "images"
CODE_OR_PICTURE = re.compile(r"^```python\n(.*?)^```|\]\([\w/]*images/(\w+)\.png\)", re.S | re.M)

TITLES = {"max": "box", "ellipsoid": "ellipsoid", "exact-ot": "exact-ot", "auto": "auto"}
N_SHAPE, N_CALIBRATION, N_TEST, N_SHOWN = 2000, 20_000, 50_000, 1200


def draw_regions():
    """90% regions of four methods around errors that have three lobes."""
    paths = pc.datasets.make_vehicle(N_SHAPE + N_CALIBRATION + N_TEST)
    errors = (paths.future - paths.predicted)[:, -1]
    shape, calibration, test = np.split(errors, [N_SHAPE, N_SHAPE + N_CALIBRATION])

    figure, axes = plt.subplots(
        1, len(TITLES), figsize=(9, 4), sharex=True, sharey=True, layout="constrained"
    )
    for ax, (method, title) in zip(axes, TITLES.items(), strict=True):
        region = pc.calibrate(calibration, method, shape_scores=shape).region(0.9)
        pc.plots.region(region, test[:N_SHOWN], ax=ax)
        covered = region.contains(test).mean()
        ax.set_title(title, weight="bold", pad=22)
        summary = f"covers {covered:.1%}, area {region.volume():.1f}"
        ax.text(0.5, 1.02, summary, ha="center", transform=ax.transAxes)
        ax.set_axis_off()
    axes[0].set(xlim=(-2.3, 2.3), ylim=(-6.3, 6.3))  # a few far errors fall outside the view
    return figure


def redraw(page):
    """Draw the page's pictures, and yield their paths. Its code runs only as far as they need."""
    namespace, blocks = {"__name__": "example"}, []
    for block, name in CODE_OR_PICTURE.findall(page.read_text("utf-8")):
        if block:
            blocks.append(block)
            continue
        path, script = FOLDER / f"{name}.png", ROOT / "examples" / f"{name}.py"
        print(f"Drawing {path.name}")
        if name == "regions":
            draw_regions().savefig(path, dpi=130)
        elif script.exists():
            subprocess.run([sys.executable, script, path], stdout=sys.stderr, check=True)
        else:
            while blocks:
                exec(compile(blocks.pop(0), page.name, "exec"), namespace)
            if not plt.get_fignums():
                raise SystemExit(f"Nothing in examples/ or in {page.name} draws {path.name}.")
            plt.savefig(path, dpi=100)
        plt.close("all")
        yield path


def shrink(path):
    """A palette makes the file several times smaller, and the repository keeps every version."""
    Image.open(path).convert("RGB").quantize(dither=Image.Dither.NONE).save(path, optimize=True)


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    plt.switch_backend("agg")
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    with redirect_stdout(sys.stderr):
        drawn = {path for page in pages for path in redraw(page)}
    for path in FOLDER.glob("*.png"):
        if path in drawn:
            shrink(path)
        else:
            print(f"Removing {path.name}, which no page shows", file=sys.stderr)
            path.unlink()


if __name__ == "__main__":
    main()

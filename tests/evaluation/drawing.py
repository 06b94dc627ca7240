"""Reading back what a picture shows."""

import io
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


def new_axes(*shape, **options):
    return Figure().subplots(*shape, **options)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def painted(ax):
    """Points in view, and whether the pixel at each has a colour."""
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    points = np.random.default_rng(0).uniform(*ax.viewLim.get_points(), size=(3000, 2))
    columns, rows = ax.transData.transform(points).astype(int).T
    pixels = np.asarray(canvas.buffer_rgba())[::-1][rows, columns, :3]
    return points, np.ptp(pixels, axis=1) > 0


def texts_in(svg):
    texts = ElementTree.fromstring(svg).findall(".//{*}text")
    return ["".join(text.itertext()).lstrip("\N{ZERO WIDTH SPACE}") for text in texts]


def svg_texts(figure):
    svg = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    return texts_in(svg.getvalue())

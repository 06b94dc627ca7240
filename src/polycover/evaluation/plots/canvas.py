"""What all pictures share: axes, colours, marks, and text that is shown as it was written."""

import textwrap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from polycover.core.arrays import Bools, Floats
from polycover.core.errors import InputError

#: Several panels, as an array of matplotlib Axes.
Panels = NDArray[np.object_]

# The palette of Okabe and Ito, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
)
SERIES = (BLUE, ORANGE, GREEN, PURPLE, SKY)
INK, GREY, PALE = "#222222", "#666666", "#dddddd"
LEGEND = {"fontsize": "small", "edgecolor": "none", "framealpha": 0.85}
ABOVE = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 3}

_MANY_POINTS = 5000
_LETTER_WIDTH = 0.55 / 72  # in inches, for each point of font size


def plain(text: Any) -> str:
    """Text that matplotlib neither reads as a formula nor, for its underscore, leaves out."""
    from matplotlib import rcParams

    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    if rcParams["text.parse_math"]:
        shown = shown.replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{shown}" if shown.startswith("_") else shown


def name_axis(axis: Any, name: str) -> None:
    """Label an axis in plain text, on more lines if one would run into the next panel."""
    box = axis.axes.bbox
    inches = (box.width if axis is axis.axes.xaxis else box.height) / axis.figure.dpi
    room = max(int(inches / _LETTER_WIDTH / axis.label.get_size()), 10)
    axis.set_label_text("\n".join(map(plain, textwrap.wrap(name, room))))


def one_axes(ax: Any) -> Any:
    """The axes given, or those of a new figure."""
    return axes_grid(ax, (1, 1), (5.2, 4.2))[0, 0]


def axes_grid(axes: Any, shape: tuple[int, int], inches: tuple[float, float]) -> Panels:
    """The axes given, as an array of that shape, or those of a new figure."""
    if axes is None:
        from matplotlib import pyplot

        return add_axes(pyplot.figure(figsize=inches, layout="constrained"), shape)
    grid = np.asarray(axes, dtype=object)
    if grid.size != shape[0] * shape[1]:
        raise InputError(
            f"This picture needs {shape[0]} by {shape[1]} axes; ax holds {grid.size}. Leave "
            "it out for a new figure."
        )
    return grid.reshape(shape)


def add_axes(figure: Any, shape: tuple[int, int]) -> Panels:
    grid = figure.subplots(*shape, squeeze=False)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return grid


def show_legend(ax: Any, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{**LEGEND, **options})


def drawn_so_far(ax: Any) -> Floats:
    """The corners of all that is drawn so far; none if nothing is."""
    corners = ax.dataLim.get_points()
    return np.array(corners[np.isfinite(corners).all(axis=1)])


def next_color(ax: Any) -> str:
    """The colour for one more region on these axes."""
    return SERIES[len(ax.patches) % len(SERIES)]


def mark_outcomes(ax: Any, points: Floats, inside: Bools) -> None:
    """Dots for points that are covered and crosses for the rest, fainter as they crowd."""
    size = float(np.clip(300 / np.sqrt(max(len(points), 1)) - 4, 2, 26))
    style = {"zorder": 3, "rasterized": len(points) > _MANY_POINTS}
    ax.scatter(*points[inside].T, s=size, c=INK, alpha=min(0.3 + size / 30, 1), lw=0, **style)
    ax.scatter(*points[~inside].T, s=size + 4, c=VERMILION, marker="x", lw=size**0.3 / 2, **style)


def add_area(ax: Any, loops: list[Floats], color: Any, *, fill: float = 0.2, **style: Any) -> None:
    """One patch for all the loops; those that run clockwise are holes."""
    from matplotlib.colors import to_rgba
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    path = Path.make_compound_path(*(Path(loop, closed=True) for loop in loops))
    look = {"facecolor": to_rgba(color, fill), "edgecolor": color, "linewidth": 1.5, "zorder": 2}
    # `add_patch` would walk the path in Python to find its extent.
    ax.add_artist(PathPatch(path, joinstyle="round", **{**look, **style}))
    ax.update_datalim(path.vertices)
    ax.autoscale_view()

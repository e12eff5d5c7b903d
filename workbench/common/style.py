"""The look of every figure. Matplotlib loads when the first one is drawn."""

from __future__ import annotations

import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.common.arrays import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

# Okabe and Ito's colour-blind safe palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
GREY = "#555555"

# In inches.
FIGURE_WIDTH = 6.4
PANEL_WIDTH = 3.7
NARROWEST_ROW = 5.5  # of panels
ROOM_FOR_LEGEND = 0.7
LEGEND_COLUMN = 2.4

MOST_ENTRIES_INSIDE = 5  # of a legend


def line(index: int) -> dict[str, Any]:
    """Colour and dash of the `index`-th series, as Matplotlib's keywords; 28 are distinct."""
    rounds, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[rounds % len(DASHES)]}


def plain(text: object) -> str:
    """A user's text, kept from being read as mathematics or as a legend entry to hide."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def new_figure(width: float, height: float) -> Figure:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), layout="constrained")
    # Jupyter would otherwise show a returned figure twice, and a script would hoard them.
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def panels(count: int, columns: int = 3, height: float = 2.9) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = new_figure(max(PANEL_WIDTH * columns, NARROWEST_ROW), height * rows + ROOM_FOR_LEGEND)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def axes(ax: Axes | None, height: float = 4.0) -> Axes:
    """The user's axes, or new ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(FIGURE_WIDTH, height), layout="constrained").add_subplot()


def finish(ax: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.set_title(plain(title), fontsize="medium", loc="left")
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Axes) -> None:
    """Inside the axes when short, beside them when it would hide the curves."""
    _, labels = ax.get_legend_handles_labels()
    if len(labels) <= MOST_ENTRIES_INSIDE:
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def shared_legend(figure: Figure) -> None:
    """One legend below all the panels, with each label once."""
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles))
    columns = max(1, int(figure.get_figwidth() // LEGEND_COLUMN))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize="small")


def thinned(count: int, most: int = 2000) -> Array:
    """Positions that keep a long curve's look and a vector file small."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def rendered(figure: Figure | SubFigure, form: str, dpi: int = 200) -> bytes:
    """A figure as a file's content, with its text kept as text and no date. The figure is closed."""
    import matplotlib.pyplot as plt

    whole = figure.figure
    content = io.BytesIO()
    with plt.rc_context({"pdf.fonttype": 42}):
        if form == "pdf":
            whole.savefig(content, format=form, dpi=dpi, metadata={"CreationDate": None})
        else:
            whole.savefig(content, format=form, dpi=dpi)
    plt.close(whole)
    return content.getvalue()

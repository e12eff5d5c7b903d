"""The look of every figure. Matplotlib loads when the first one is drawn."""

import io
import math
from typing import Any

import numpy as np

# Okabe and Ito's colour-blind safe palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
GREY = "#555555"


def line(index: int) -> dict[str, Any]:
    """Colour and dash of the `index`-th series; 28 are distinct."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index // len(COLOURS) % len(DASHES)]}


def plain(text: Any) -> str:
    """A user's text, kept from being read as mathematics or as a legend entry to hide."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def new_figure(width: float, height: float) -> Any:
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), layout="constrained")
    # Jupyter would otherwise show a returned figure twice, and a script would hoard them.
    if "inline" in plt.get_backend():
        plt.close(figure)
    return figure


def panels(count: int, columns: int = 3, height: float = 2.9) -> tuple[Any, list[Any]]:
    """A figure with `count` axes, in rows of at most `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = new_figure(max(3.7 * columns, 5.5), height * rows + 0.7)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def axes(ax: Any, height: float = 4.0) -> Any:
    """The user's axes, or new ones."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(6.4, height), layout="constrained").add_subplot()


def finish(ax: Any, xlabel: str, ylabel: str, title: str = "") -> None:
    ax.set(xlabel=plain(xlabel), ylabel=plain(ylabel))
    ax.set_title(plain(title), fontsize="medium", loc="left")
    ax.spines[["top", "right"]].set_visible(False)


def legend(ax: Any) -> None:
    """Inside the axes when short, beside them when it would hide the curves."""
    if len(ax.get_legend_handles_labels()[1]) <= 5:
        ax.legend(frameon=False, fontsize="small")
    else:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def shared_legend(figure: Any) -> None:
    """One legend below all the panels, with each label once."""
    entries = {text: handle for ax in figure.axes for handle, text in zip(*ax.get_legend_handles_labels())}
    columns = max(1, int(figure.get_figwidth() // 2.4))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize="small")


def thinned(count: int, most: int = 2000) -> Any:
    """Positions that keep a long curve's look and a vector file small."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def rendered(figure: Any, form: str, dpi: int = 200) -> bytes:
    """A figure as a file's content, with its text kept as text and no date. The figure is closed."""
    import matplotlib.pyplot as plt

    content = io.BytesIO()
    with plt.rc_context({"pdf.fonttype": 42}):
        figure.savefig(content, format=form, dpi=dpi, **({"metadata": {"CreationDate": None}} if form == "pdf" else {}))
    plt.close(figure)
    return content.getvalue()

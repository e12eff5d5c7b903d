"""Figures of runs and ensembles."""

from typing import Any

import pandas as pd

from workbench.common import style
from workbench.common.errors import as_list, unknown

MOST_PLACES = 12


def chosen(counts: pd.DataFrame, places: Any) -> list[Any]:
    """Those named, or else the fullest."""
    for place in as_list(places):
        if place not in counts:
            raise unknown("place", place, counts.columns)
    fullest = set(counts.max().nlargest(MOST_PLACES).index)
    return list(as_list(places)) or [place for place in counts if place in fullest]


def draw_counts(counts: pd.DataFrame, places: Any, ax: Any) -> Any:
    ax, shown = style.axes(ax), chosen(counts, places)
    for index, place in enumerate(shown):
        ax.step(counts.index, counts[place], where="post", label=style.plain(place), linewidth=1.4, **style.line(index))
    return _finish(
        ax,
        f"The {len(shown)} fullest of {counts.shape[1]:,} places"
        if not places and len(shown) < counts.shape[1]
        else "",
    )


def draw_bands(series: list[tuple[str, pd.DataFrame]], level: float, ax: Any) -> Any:
    """Each series is a name, and a table by time of the mean and the two limits."""
    ax = style.axes(ax)
    for index, (name, table) in enumerate(series):
        look = style.line(index)
        ax.plot(table.index, table["mean"], label=style.plain(name), **look)
        ax.fill_between(table.index, table.lower, table.upper, color=look["color"], alpha=0.15, linewidth=0)
    return _finish(ax, f"Mean, and the band of {level:.0%} of runs")


def _finish(ax: Any, title: str) -> Any:
    style.finish(ax, "Time", "Count", title)
    ax.margins(x=0)
    if ax.lines:
        style.legend(ax)
    return ax

"""Figures of runs and ensembles."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import pandas as pd

from workbench.common import style
from workbench.common.errors import as_list, unknown

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_PLACES = 12


def places_to_show(counts: pd.DataFrame, places: Iterable[Hashable] | None) -> list[Hashable]:
    """Those named, or else the fullest."""
    named = list(as_list(places))
    for place in named:
        if place not in counts:
            raise unknown("place", place, counts.columns)
    if named:
        return named
    fullest = set(counts.max().nlargest(MOST_PLACES).index)
    return [place for place in counts if place in fullest]


def draw_counts(counts: pd.DataFrame, places: Iterable[Hashable] | None, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    shown = places_to_show(counts, places)
    for index, place in enumerate(shown):
        ax.step(counts.index, counts[place], where="post", label=style.plain(place), linewidth=1.4, **style.line(index))
    title = ""
    if not places and len(shown) < counts.shape[1]:
        title = f"The {len(shown)} fullest of {counts.shape[1]:,} places"
    return _finish(ax, title)


def draw_bands(series: list[tuple[str, pd.DataFrame]], level: float, ax: Axes | None) -> Axes:
    """Each series is a name, and a table by time of the mean and the two limits."""
    ax = style.axes(ax)
    for index, (name, table) in enumerate(series):
        look = style.line(index)
        ax.plot(table.index, table["mean"], label=style.plain(name), **look)
        ax.fill_between(table.index, table.lower, table.upper, color=look["color"], alpha=0.15, linewidth=0)
    return _finish(ax, f"Mean, and the band of {level:.0%} of runs")


def _finish(ax: Axes, title: str) -> Axes:
    style.finish(ax, "Time", "Count", title)
    ax.margins(x=0)
    if ax.lines:
        style.legend(ax)
    return ax

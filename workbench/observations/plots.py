"""The life lines of observations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array, ends_of_runs
from workbench.observations.dataset import Dataset
from workbench.observations.spells import CENSORED, Spells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 120
MARKERS = "osD^vP*X<>"
ONLY_STATE_COLOUR = "#999999"


def draw_life_lines(dataset: Dataset, ax: Axes | None) -> Axes:
    ax = style.axes(ax, height=5.0)
    ranked = _by_end_of_watching(dataset.spells)
    shown = ranked[style.thinned(len(ranked), MOST_LINES)]

    spells = dataset.spells.take(np.isin(dataset.spells.individual, shown))
    height_of = {individual: height for height, individual in enumerate(shown, 1)}
    heights = np.array([height_of[individual] for individual in spells.individual])
    _draw_stays(ax, dataset, spells, heights)
    _draw_endings(ax, dataset, spells, heights)

    title = f"{len(shown)} of {len(ranked):,}, evenly spaced" if len(shown) < len(ranked) else ""
    style.finish(ax, dataset.time_axis(), "Individuals, by end of watching", title)
    ax.set(yticks=[], xlim=(0, None))
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _by_end_of_watching(spells: Spells) -> Array:
    last = spells.take(ends_of_runs(spells.individual))
    return last.individual[np.argsort(last.zero + last.exit, kind="stable")]


def _draw_stays(ax: Axes, dataset: Dataset, spells: Spells, heights: Array) -> None:
    """Solid while the individual was seen in the state, and dotted until it was found to have left."""
    entry, last_seen, exit = spells.zero + np.stack([spells.entry, spells.last_seen, spells.exit])
    for state in np.unique(spells.state):
        here = spells.state == state
        colour = style.line(state)["color"] if len(dataset.states) > 1 else ONLY_STATE_COLOUR
        name = style.plain(dataset.labels[state])
        ax.hlines(heights[here], entry[here], last_seen[here], colour, linewidth=1.2, label=name)
        ax.hlines(heights[here], last_seen[here], exit[here], colour, linestyles=":", linewidth=1.2)


def _draw_endings(ax: Axes, dataset: Dataset, spells: Spells, heights: Array) -> None:
    """A mark for the outcome wherever a line stops."""
    exit = spells.zero + spells.exit
    line_stops = ~np.append(spells.follows[1:], False)
    for outcome in np.unique(spells.outcome[line_stops]):
        here = line_stops & (spells.outcome == outcome)
        if outcome == CENSORED:
            ax.plot(exit[here], heights[here], "|", color="black", markersize=4, label="censored")
        else:
            marker = MARKERS[outcome % len(MARKERS)]
            name = style.plain(f"to {dataset.labels[outcome]}")
            ax.plot(exit[here], heights[here], marker, color=style.line(outcome)["color"], markersize=3, label=name)

"""The life lines of observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.common import style
from workbench.observations.spells import CENSORED

if TYPE_CHECKING:
    from workbench.observations.dataset import Dataset

MOST_LINES = 120
MARKERS = "osD^vP*X<>"


def draw_life_lines(dataset: Dataset, ax: Any) -> Any:
    ax, spells = style.axes(ax, height=5.0), dataset.spells
    starts = np.flatnonzero(spells.first)
    last_exit = (spells.zero + spells.exit)[np.append(starts[1:], spells.size) - 1]
    ranked = spells.individual[starts][np.argsort(last_exit, kind="stable")]
    shown = ranked[style.thinned(len(ranked), MOST_LINES)]
    spells = spells.take(np.isin(spells.individual, shown))
    height = np.argsort(shown)[np.searchsorted(np.sort(shown), spells.individual)] + 1
    entry, seen, end = spells.zero + np.stack([spells.entry, spells.last_seen, spells.exit])
    for state in np.unique(spells.state):
        here = spells.state == state
        colour = style.line(state)["color"] if len(dataset.states) > 1 else "#999999"
        ax.hlines(
            height[here], entry[here], seen[here], colour, linewidth=1.2, label=style.plain(dataset.labels[state])
        )
        ax.hlines(height[here], seen[here], end[here], colour, ":", linewidth=1.2)
    ends = ~np.append(spells.follows[1:], False)
    for outcome in np.unique(spells.outcome[ends]):
        here = ends & (spells.outcome == outcome)
        if outcome == CENSORED:
            ax.plot(end[here], height[here], "|", color="black", markersize=4, label="censored")
        else:
            look = {"color": style.line(outcome)["color"], "label": style.plain(f"to {dataset.labels[outcome]}")}
            ax.plot(end[here], height[here], MARKERS[outcome % len(MARKERS)], markersize=3, **look)
    title = f"{len(shown)} of {len(ranked):,}, evenly spaced" if len(shown) < len(ranked) else ""
    style.finish(ax, dataset.time_axis(), "Individuals, by end of watching", title)
    ax.set(yticks=[], xlim=(0, None))
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax

"""The life lines of observations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.common import style
from workbench.observations.spells import CENSORED

if TYPE_CHECKING:
    from workbench.observations.observations import Observations

MOST_LINES = 120
MARKERS = "osD^vP*X<>"


def draw_life_lines(obs: Observations, ax: Any) -> Any:
    ax, spells = style.axes(ax, height=5.0), obs._spells
    starts = np.flatnonzero(spells.first)
    last_exit = (spells.zero + spells.exit)[np.append(starts[1:], spells.size) - 1]
    ranked = spells.individual[starts][np.argsort(last_exit, kind="stable")]
    shown = ranked[style.thinned(len(ranked), MOST_LINES)]
    spells = spells.take(np.isin(spells.individual, shown))
    height = np.argsort(shown)[np.searchsorted(np.sort(shown), spells.individual)] + 1
    entry, seen, end = spells.zero + np.stack([spells.entry, spells.last_seen, spells.exit])
    for state in np.unique(spells.state):
        here = spells.state == state
        colour = style.line(state)["color"] if len(obs.states) > 1 else "#999999"
        ax.hlines(height[here], entry[here], seen[here], colour, linewidth=1.2, label=style.plain(obs._labels[state]))
        ax.hlines(height[here], seen[here], end[here], colour, ":", linewidth=1.2)
    ends = ~np.append(spells.follows[1:], False)
    for outcome in np.unique(spells.outcome[ends]):
        here = ends & (spells.outcome == outcome)
        if outcome == CENSORED:
            ax.plot(end[here], height[here], "|", color="black", markersize=4, label="censored")
        else:
            look = {"color": style.line(outcome)["color"], "label": style.plain(f"to {obs._labels[outcome]}")}
            ax.plot(end[here], height[here], MARKERS[outcome % len(MARKERS)], markersize=3, **look)
    title = f"{len(shown)} of {len(ranked):,}, evenly spaced" if len(shown) < len(ranked) else ""
    style.finish(ax, obs._axis(), "Individuals, by end of watching", title)
    ax.set(yticks=[], xlim=(0, None))
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax

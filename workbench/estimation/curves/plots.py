"""Figures of estimated curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array

Series = tuple[dict[str, Any], Array, Array, float]


def draw_curves(series: Sequence[Series], xlabel: str, ylabel: str, ax: Any, smooth: bool) -> Any:
    """Each series is its keys, its times, rows of estimate, error and limits, and its value before the first time."""
    ax = style.axes(ax)
    varying = [key for key in (series[0][0] if series else ()) if len({keys[key] for keys, *_ in series}) > 1]
    for index, (keys, times, values, initial) in enumerate(series):
        name = ", ".join(str(keys[key]) if key in ("state", "outcome") else f"{key} {keys[key]}" for key in varying)
        look = {"label": style.plain(name), **style.line(index)}
        if smooth:
            ax.plot(times, values[0], **look)
            ax.fill_between(
                times,
                values[2],
                np.minimum(values[3], 2 * values[0].max()),
                color=look["color"],
                alpha=0.15,
                linewidth=0,
            )
        else:
            draw_step(ax, times, values, initial, **look)
    style.finish(ax, xlabel, ylabel)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    if varying:
        style.legend(ax)
    return ax


def draw_step(ax: Any, times: Array, values: Array, initial: float, **look: Any) -> None:
    keep = style.thinned(len(times))
    times, (estimate, _, lower, upper) = times[keep], values[:, keep]
    if times[0] > 0:
        times = np.insert(times, 0, 0.0)
        estimate, lower, upper = (np.insert(row, 0, initial) for row in (estimate, lower, upper))
    ax.step(times, estimate, where="post", linewidth=1.4, **look)
    ax.fill_between(times, lower, upper, step="post", color=look["color"], alpha=0.15, linewidth=0)

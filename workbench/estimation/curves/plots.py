"""Figures of estimated curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BAND_OPACITY = 0.15


class Band(NamedTuple):
    """One curve with its limits."""

    keys: Mapping[str, object]
    times: Array
    values: Array  # rows of estimate, error, lower limit and upper limit
    initial: float  # the value before the first time


def draw_curves(bands: Sequence[Band], xlabel: str, ylabel: str, ax: Axes | None, smooth: bool) -> Axes:
    ax = style.axes(ax)
    varying = _keys_that_vary(bands)
    for index, band in enumerate(bands):
        look = {"label": style.plain(_name(band, varying)), **style.line(index)}
        if smooth:
            estimate, _, lower, upper = band.values
            upper = np.minimum(upper, 2 * estimate.max())  # a wide limit should not flatten the curve
            ax.plot(band.times, estimate, **look)
            ax.fill_between(band.times, lower, upper, color=look["color"], alpha=BAND_OPACITY, linewidth=0)
        else:
            draw_step(ax, band.times, band.values, band.initial, **look)

    style.finish(ax, xlabel, ylabel)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    if varying:
        style.legend(ax)
    return ax


def _keys_that_vary(bands: Sequence[Band]) -> list[str]:
    if not bands:
        return []
    return [key for key in bands[0].keys if len({band.keys[key] for band in bands}) > 1]


def _name(band: Band, keys: list[str]) -> str:
    """A state or an outcome speaks for itself. A group needs the name of its column."""
    words = [str(band.keys[key]) if key in ("state", "outcome") else f"{key} {band.keys[key]}" for key in keys]
    return ", ".join(words)


def draw_step(ax: Axes, times: Array, values: Array, initial: float, **look: object) -> None:
    kept = style.thinned(len(times))
    times = times[kept]
    estimate, _, lower, upper = values[:, kept]
    if times[0] > 0:
        times = np.insert(times, 0, 0.0)
        estimate, lower, upper = (np.insert(row, 0, initial) for row in (estimate, lower, upper))

    (line,) = ax.step(times, estimate, where="post", linewidth=1.4)
    line.set(**look)
    ax.fill_between(times, lower, upper, step="post", color=line.get_color(), alpha=BAND_OPACITY, linewidth=0)

"""Figures of kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array
from workbench.conversion.splits import chance_at
from workbench.conversion.stay import Outcome, Stay
from workbench.hazards.base import Hazard

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDE = 300  # time scales further apart than this get a logarithmic axis
EARLY_MIDDLE_AND_LATE = [0.02, 0.7, 5.5]  # cumulative hazards
SPIKE_POINTS = 10  # a peak narrower than this may be cut off


def draw_kernel(kernel: Stay[Outcome]) -> Figure:
    figure, (holding, waiting, clocks, rates) = style.panels(4, columns=2)
    times, scale = _times(kernel)
    for index, name in enumerate(kernel.outcomes):
        look = {"label": style.plain(name), **style.line(index)}
        _draw_density(holding, kernel.holding_times[name], times, scale, **look)
        _draw_density(clocks, kernel.hazards[name], times, scale, **look)
        waiting.plot(times, _on_scale(kernel.density(times)[name], times, scale), **look)
        rates.plot(times, kernel.hazards[name].hazard(times), **look)
    _draw_density(waiting, kernel.waiting_time, times, scale, label="any outcome", color=style.GREY)

    density = "Density of log time" if scale == "log" else "Density"
    style.finish(holding, "Time in the state", density, "Holding times, given the outcome")
    style.finish(waiting, "Time in the state", density, "Waiting time, and each outcome's part")
    style.finish(clocks, "Time in the state", density, "Clocks, each with no competitor")
    style.finish(rates, "Time in the state", "Hazard", "Hazards, which a simulation needs")

    for ax in figure.axes:
        ax.set_xscale(scale)
        _ignore_spikes(ax)
    if scale == "log":
        highest = rates.get_ylim()[1]
        rates.set(ylim=(min(highest, 1 / times[-1]) / 100, highest), yscale="log")
    style.shared_legend(figure)
    return figure


def draw_raced(right: Stay[Outcome], raced: Stay[Outcome]) -> Figure:
    figure, (survival, incidence) = style.panels(2)
    times, scale = _times(right)
    for kernel, dashes, title in ((right, "-", "right conversion"), (raced, "--", "holding times raced")):
        survival.plot(times, kernel.waiting_time.survival(times), dashes, color=style.GREY, label=title)
        for index, (name, chances) in enumerate(kernel.incidence(times).items()):
            label = style.plain(name) if kernel is right else None
            incidence.plot(times, chances, dashes, color=style.line(index)["color"], label=label)

    style.finish(survival, "Time in the state", "Survival")
    style.finish(incidence, "Time in the state", "Cumulative incidence")
    for ax in figure.axes:
        ax.set(xscale=scale, ylim=(0, 1.02))
    style.shared_legend(figure)
    return figure


def _times(kernel: Stay[Outcome]) -> tuple[Array, str]:
    """Times that cover every holding time, and the scale of their axis."""
    spans = np.array([h.inverse_cumulative_hazard(EARLY_MIDDLE_AND_LATE) for h in kernel.holding_times.values()])
    early, middle, late = spans[np.isfinite(spans).all(axis=1) & (spans[:, 1] > 0)].T
    if not len(late):
        return np.linspace(0.002, 1, 500), "linear"
    end = 1.05 * late.max()
    if end > WIDE * middle.min():
        return np.geomspace(max(early.min(), end * 1e-15), end, 800), "log"
    return np.linspace(end / 1000, end, 1000), "linear"


def _on_scale(density: Array, times: Array, scale: str) -> Array:
    """On a logarithmic axis, it is the density of log time whose area is a chance."""
    return density * times if scale == "log" else density


def _draw_density(ax: Axes, hazard: Hazard, times: Array, scale: str, **look: str) -> None:
    """A fixed time is an arrow, whose share of the panel's height is its chance."""
    (line,) = ax.plot(times, _on_scale(hazard.density(times), times, scale))
    line.set(**look)
    for age in hazard.outline.fixed_times:
        chance = chance_at(hazard, age) * hazard.survival(np.nextafter(age, -1))
        ax.axvline(age, 0, chance, color=look["color"], marker="^", markevery=[1])


def _ignore_spikes(ax: Axes) -> None:
    """An infinite density should not flatten everything else."""
    tops = []
    for line in ax.lines:
        values = np.asarray(line.get_ydata(), dtype=float)
        values = values[np.isfinite(values)]
        if len(values) > 2 * SPIKE_POINTS:
            tops.append(min(values.max(), 2 * np.sort(values)[-SPIKE_POINTS]))
    ax.set_ylim(0, 1.05 * max(tops, default=0.0) or 1.0)

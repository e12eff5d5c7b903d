"""Figures of kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array
from workbench.conversion.splits import chance_at
from workbench.hazards.base import Hazard

if TYPE_CHECKING:
    from workbench.conversion.kernel import Kernel

WIDE = 300  # time scales further apart than this get a logarithmic axis


def draw_kernel(kernel: Kernel) -> Any:
    figure, (holding, waiting, clocks, rates) = style.panels(4, columns=2)
    times, scale = _times(kernel)
    for index, name in enumerate(kernel.outcomes):
        look = {"label": style.plain(name), **style.line(index)}
        _density(holding, kernel.holding_times[name], times, scale, look)
        _density(clocks, kernel.hazards[name], times, scale, look)
        waiting.plot(times, kernel.density(times)[name] * (times if scale == "log" else 1), **look)
        rates.plot(times, kernel.hazards[name].hazard(times), **look)
    _density(waiting, kernel.waiting_time, times, scale, {"label": "any outcome", "color": style.GREY})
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


def draw_raced(right: Kernel, raced: Kernel) -> Any:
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


def _times(kernel: Kernel) -> tuple[Array, str]:
    marks = np.array([h.inverse_cumulative_hazard([0.02, 0.7, 5.5]) for h in kernel.holding_times.values()])
    marks = marks[np.isfinite(marks).all(axis=1) & (marks[:, 1] > 0)]
    if not len(marks):
        return np.linspace(0.002, 1, 500), "linear"
    end = 1.05 * marks[:, 2].max()
    if end > WIDE * marks[:, 1].min():
        return np.geomspace(max(marks[:, 0].min(), end * 1e-15), end, 800), "log"
    return np.linspace(end / 1000, end, 1000), "linear"


def _density(ax: Any, hazard: Hazard, times: Array, scale: str, look: dict[str, Any]) -> None:
    ax.plot(times, hazard.density(times) * (times if scale == "log" else 1), **look)
    for age in hazard.outline.fixed_times:
        chance = chance_at(hazard, age) * hazard.survival(np.nextafter(age, -1))
        ax.axvline(age, 0, chance, color=look["color"], marker="^", markevery=[1])


def _ignore_spikes(ax: Any) -> None:
    """An infinite density should not flatten everything else."""
    tops = []
    for line in ax.lines:
        values = np.asarray(line.get_ydata(), dtype=float)
        values = values[np.isfinite(values)]
        if len(values) > 20:
            tops.append(min(values.max(), 2 * np.sort(values)[-10]))
    ax.set_ylim(0, 1.05 * max(tops, default=0.0) or 1.0)

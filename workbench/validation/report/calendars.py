"""The figure of events along the calendar: how far the field's running count strays from the model's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array
from workbench.common.text import arrow
from workbench.observations.environment.calendar import as_date
from workbench.validation.checks.data_check import LEVEL, Comparison
from workbench.validation.replicates.dates import CalendarAxis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CALENDAR = "calendar"
MOST_PANELS = 24


def draw_calendar(comparison: Comparison) -> Figure:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    keys = [key for key in comparison.bands if key.is_on_the_calendar]
    keys = sorted(keys, key=lambda key: (key.state, key.outcome))[:MOST_PANELS]
    figure, panels = style.panels(len(keys), 2, height=2.8)
    for ax, key in zip(panels, keys):
        band = comparison.bands[key]
        axis = comparison.calendar[key.curve]
        times = _as_shown(axis, np.append(axis.first, band.times))
        half_width = np.append(band.half_width[0], band.half_width)
        label = "95% test band, not a confidence interval"
        ax.fill_between(times, -half_width, half_width, color=style.COLOURS[0], alpha=0.18, linewidth=0, label=label)
        ax.axhline(0, color=style.COLOURS[0], linewidth=1.0, label="model")
        ax.plot(times, np.append(0.0, band.gap), color="black", linewidth=1.5, label="field")

        title = arrow(*comparison.dataset.transition_of((key.state, key.outcome)))
        if band.p_value <= LEVEL:
            title += " (does not match)"
        style.finish(ax, _title_of(axis), "Events above the model's", title.replace("->", "\N{RIGHTWARDS ARROW}"))
        ax.set_xlim(times[0], times[-1])
        if times.dtype.kind == "M":
            locator = AutoDateLocator(maxticks=7)
            ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    style.shared_legend(figure)
    return figure


def _as_shown(axis: CalendarAxis, times: Array) -> Array:
    if axis.recurs or axis.dataset.epoch is None:
        return times
    return np.array([as_date(axis.dataset, time) for time in times])


def _title_of(axis: CalendarAxis) -> str:
    unit = f" ({axis.dataset.unit})" if axis.dataset.unit else ""
    if axis.recurs:
        return f"Time into the cycle{unit}"
    return f"Calendar time{unit}" if axis.dataset.epoch is None else "Date"

"""Figures of a round trip: field, fitted and simulated curves, one over the other."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.common import style
from workbench.common.text import arrow
from workbench.estimation.curves import risk_sets
from workbench.observations.dataset import Dataset
from workbench.observations.recording.rules import Rounded
from workbench.observations.spells import CENSORED
from workbench.validation.checks.data_check import LEVEL, Comparison
from workbench.validation.evidence import Evidence
from workbench.validation.replicates.curves import EVENTS, INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key
from workbench.validation.report.calendars import CALENDAR, draw_calendar
from workbench.validation.report.overlays import CUMULATIVE_HAZARD, Overlay, overlay_of

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

OVERVIEW = "overview"
AXES = {
    SURVIVAL: "Survival",
    INCIDENCE: "Cumulative incidence",
    CUMULATIVE_HAZARD: "Cumulative hazard",
    OCCUPANCY: "Share of individuals",
}
MOST_PANELS = 48
MOST_STATES = 12  # in the overview
MOST_STEPS = 200  # of a band, beyond which it is drawn smooth
DASHES = (0, (2, 2.5))
BAND_OPACITY = 0.18
FIELD_WIDTH = 1.5


class Look(NamedTuple):
    """The colours of the three lines, and the widths of the last two."""

    field: str
    model: str
    simulated: str
    model_width: float
    simulated_width: float


APART = Look("black", style.COLOURS[0], style.COLOURS[1], model_width=1.4, simulated_width=1.6)


def _in_one_colour(colour: str) -> Look:
    """For panels that hold several outcomes."""
    return Look(colour, colour, "black", model_width=0.9, simulated_width=0.9)


def kinds(evidence: Evidence) -> list[str]:
    found = [OVERVIEW, SURVIVAL, INCIDENCE]
    if not evidence.field.is_panel:
        found.append(CUMULATIVE_HAZARD)
    if any(key.curve == OCCUPANCY for key in evidence.comparison.bands):
        found.append(OCCUPANCY)
    if evidence.comparison.calendar:
        found.append(CALENDAR)
    return found


def draw(evidence: Evidence, kind: str) -> Figure:
    if kind == CALENDAR:
        return draw_calendar(evidence.comparison)
    if kind == OVERVIEW:
        figure = _overview(evidence)
        _legend(figure, evidence.field, _in_one_colour(style.GREY), kind)
    else:
        figure = _panels(evidence, kind)
        _legend(figure, evidence.field, APART, kind)
    return figure


def _keys(comparison: Comparison, curve: str, groups: list[str]) -> list[Key]:
    compared = INCIDENCE if curve == CUMULATIVE_HAZARD else curve
    return [key._replace(curve=curve) for key in comparison.bands if key.curve == compared and key.group in groups]


def _overview(evidence: Evidence) -> Figure:
    comparison = evidence.comparison
    labels = comparison.dataset.labels
    curves = [kind for kind in kinds(evidence) if kind not in (OVERVIEW, OCCUPANCY, CALENDAR)]
    states = [key.state for key in _keys(comparison, SURVIVAL, [POOLED])][:MOST_STATES]

    figure, panels = style.panels(len(curves) * len(states), len(curves), height=3.1)
    for ax, (state, curve) in zip(panels, itertools.product(states, curves)):
        keys = [key for key in _keys(comparison, curve, [POOLED]) if key.state == state]
        colours = [style.GREY] if curve == SURVIVAL else style.COLOURS
        for key, colour in zip(keys, itertools.cycle(colours)):
            _draw(ax, overlay_of(evidence, key), _in_one_colour(colour), comparison.recording_unit)
            ax.plot([], [], color=colour, label=style.plain(labels[key.outcome]))
        _finish(ax, comparison, keys[0], labels[state] if curve == SURVIVAL else "")
        if curve == INCIDENCE:
            ax.legend(frameon=False, fontsize="x-small", loc="upper left", ncols=1 + len(keys) // 7, handlelength=1.2)
    return figure


def _panels(evidence: Evidence, curve: str) -> Figure:
    comparison = evidence.comparison
    groups = [POOLED] if curve == CUMULATIVE_HAZARD else [POOLED, *comparison.groups.shown]
    keys = _keys(comparison, curve, groups)[:MOST_PANELS]

    columns = 3 if len(keys) < 10 else 4
    figure, panels = style.panels(len(keys), columns, height=3.0 if curve == SURVIVAL else 2.6)
    for ax, key in zip(panels, keys):
        _draw(ax, overlay_of(evidence, key), APART, comparison.recording_unit)
        _finish(ax, comparison, key, _title(comparison, key))
    return figure


def _title(comparison: Comparison, key: Key) -> str:
    labels = comparison.dataset.labels
    title = labels[key.state] if key.outcome == CENSORED else arrow(labels[key.state], labels[key.outcome])
    if key.group != POOLED:
        title += f", {key.group}"
    bands = [comparison.bands.get(one) for one in (key, key._replace(curve=EVENTS))]
    if any(band is not None and band.p_value <= LEVEL for band in bands):
        title += " (does not match)"
    return title.replace("->", "\N{RIGHTWARDS ARROW}")


def _draw(ax: Axes, overlay: Overlay, look: Look, unit: float) -> None:
    times, lower, upper = overlay.band
    is_stepped = 0 < times[-1] < MOST_STEPS * unit and np.diff(times).all()  # rounded times move the band in steps too
    if is_stepped:
        steps = np.arange(round(times[0] / unit), round(times[-1] / unit) + 1) * unit
        lower = np.interp(steps, times, lower)
        upper = np.interp(steps, times, upper)
        times = steps
    ax.fill_between(
        times, lower, upper, color=look.model, alpha=BAND_OPACITY, linewidth=0, step="post" if is_stepped else None
    )

    field = overlay.field
    kept = style.thinned(len(field.times))
    ax.step(field.times[kept], field.values[kept], where="post", color=look.field, linewidth=FIELD_WIDTH)
    if overlay.fitted:
        ax.plot(*overlay.fitted, color=look.model, linewidth=look.model_width)
    if overlay.simulated:
        ax.plot(*overlay.simulated, color=look.simulated, linewidth=look.simulated_width, linestyle=DASHES)


def _finish(ax: Axes, comparison: Comparison, key: Key, title: str) -> None:
    dataset = comparison.dataset
    is_of_a_stay = key.curve != OCCUPANCY and not dataset.is_panel
    style.finish(ax, dataset.time_axis(dataset.labels[key.state] if is_of_a_stay else None), AXES[key.curve], title)

    lines = [(line, np.asarray(line.get_xydata())) for line in ax.lines]
    drawn = [(line, points) for line, points in lines if len(points)]
    top = 1.03
    if key.curve == INCIDENCE:
        top = min(ax.get_ylim()[1], top)
    elif key.curve == CUMULATIVE_HAZARD:  # a model that shoots up must not flatten the field's curve
        highest_of_field = max(np.nanmax(points[:, 1]) for line, points in drawn if "steps" in line.get_drawstyle())
        top = min(ax.get_ylim()[1], 1.6 * highest_of_field or np.inf)
    right = 1.02 * max(points[-1, 0] for _, points in drawn)
    ax.set(xlim=(0, right), ylim=(0, top))
    if key.curve == SURVIVAL:
        _numbers_at_risk(ax, comparison, key, right)


def _numbers_at_risk(ax: Axes, comparison: Comparison, key: Key, right: float) -> None:
    spells = comparison.dataset.spells
    spells = spells.take((spells.state == key.state) & comparison.groups.members[key.group][spells.row])
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= right])

    def write(text: str, time: float, points_right: float, alignment: str) -> None:
        ax.annotate(
            text,
            (time, 0),
            (points_right, -36),
            textcoords="offset points",
            ha=alignment,
            va="top",
            fontsize="small",
            color=style.GREY,
            annotation_clip=False,
        )

    for tick, count in zip(ticks, risk_sets.at_risk(spells, np.maximum(ticks, 1e-300))):
        write(f"{count:,.0f}", tick, 0, "center")
    write("At risk", 0, -16, "right")


def _legend(figure: Figure, field: Dataset, look: Look, kind: str) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    of_field = "field"
    if field.is_panel:
        of_field = "field, as found at visits"
    elif isinstance(field.recording, Rounded):
        of_field = "field, filled in within its rounding"
    elif field.spells.between_visits.any():
        of_field = "field, filled in between visits"
    of_band = "95% test band, not a confidence interval"
    if kind == CUMULATIVE_HAZARD:
        of_band = "pointwise 95% band of the field"

    entries: dict[str, Artist] = {
        of_field: Line2D([], [], color=look.field, linewidth=FIELD_WIDTH),
        "model": Line2D([], [], color=look.model, linewidth=look.model_width),
    }
    if not field.is_panel:
        entries["simulated"] = Line2D([], [], color=look.simulated, linestyle=DASHES)
    entries[of_band] = Patch(color=look.model, alpha=BAND_OPACITY, linewidth=0)
    columns = 4 if figure.get_figwidth() > 8 else 2
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False, fontsize="small")

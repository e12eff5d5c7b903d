"""Figures of a round trip: field, fitted and simulated curves, one over the other."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.common import style
from workbench.common.text import arrow
from workbench.estimation.curves import risk_sets
from workbench.observations.observations import dataset_of
from workbench.observations.spells import CENSORED
from workbench.validation.checks.data_check import LEVEL
from workbench.validation.replicates.summaries import EVENTS, INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key
from workbench.validation.report.overlays import (
    HAZARD,
    Overlay,
    overlay_of,
)

if TYPE_CHECKING:
    from workbench.validation.roundtrip import RoundTrip

AXES = {
    SURVIVAL: "Survival",
    INCIDENCE: "Cumulative incidence",
    HAZARD: "Cumulative hazard",
    OCCUPANCY: "Share of individuals",
}
MOST_PANELS = 48


def kinds(trip: RoundTrip) -> list[str]:
    found = {key.curve for key in trip._comparison.bands}
    stays = [SURVIVAL, INCIDENCE] if dataset_of(trip.observations).is_panel else [SURVIVAL, INCIDENCE, HAZARD]
    return ["overview", *stays, *[OCCUPANCY] * (OCCUPANCY in found)]


def draw(trip: RoundTrip, kind: str) -> Any:
    figure = _overview(trip) if kind == "overview" else _panels(trip, kind)
    _legend(figure, trip, style.GREY if kind == "overview" else None, kind)
    return figure


def _keys(trip: RoundTrip, curve: str, groups: list[str]) -> list[Key]:
    found = INCIDENCE if curve == HAZARD else curve
    return [key._replace(curve=curve) for key in trip._comparison.bands if key.curve == found and key.group in groups]


def _overview(trip: RoundTrip) -> Any:
    curves = [kind for kind in kinds(trip)[1:] if kind != OCCUPANCY]
    states = [key.state for key in _keys(trip, SURVIVAL, [POOLED])][:12]
    figure, panels = style.panels(len(curves) * len(states), len(curves), height=3.1)
    labels = trip._comparison.dataset.labels
    for ax, (state, curve) in zip(panels, ((state, curve) for state in states for curve in curves)):
        keys = [key for key in _keys(trip, curve, [POOLED]) if key.state == state]
        for index, key in enumerate(keys):
            colour = style.GREY if curve == SURVIVAL else style.COLOURS[index % len(style.COLOURS)]
            _draw(ax, overlay_of(trip, key), colour, colour, "black", trip._comparison.unit)
            ax.plot([], [], color=colour, label=style.plain(labels[key.outcome]))
        _finish(ax, trip, keys[0], labels[state] if curve == SURVIVAL else "")
        if curve == INCIDENCE:
            ax.legend(frameon=False, fontsize="x-small", loc="upper left", ncols=1 + len(keys) // 7, handlelength=1.2)
    return figure


def _panels(trip: RoundTrip, curve: str) -> Any:
    keys = _keys(trip, curve, [POOLED, *trip._comparison.shown_groups * (curve != HAZARD)])[:MOST_PANELS]
    figure, panels = style.panels(len(keys), 3 if len(keys) < 10 else 4, height=3.0 if curve == SURVIVAL else 2.6)
    labels, bands = trip._comparison.dataset.labels, trip._comparison.bands
    for ax, key in zip(panels, keys):
        _draw(ax, overlay_of(trip, key), "black", *style.COLOURS[:2], trip._comparison.unit)
        title = labels[key.state] if key.outcome == CENSORED else arrow(labels[key.state], labels[key.outcome])
        tests = [bands[one].p_value for one in (key, key._replace(curve=EVENTS)) if one in bands]
        title += f", {key.group}" * (key.group != POOLED) + " (does not match)" * any(p <= LEVEL for p in tests)
        _finish(ax, trip, key, title.replace("->", "\N{RIGHTWARDS ARROW}"))
    return figure


def _draw(ax: Any, overlay: Overlay, field: str, model: str, simulated: str, unit: float) -> None:
    times, *limits = overlay.band
    if stepped := 0 < times[-1] < 200 * unit and np.diff(times).all():  # rounded times move the band in steps too
        steps = np.arange(round(times[0] / unit), round(times[-1] / unit) + 1) * unit
        times, limits = steps, [np.interp(steps, times, limit) for limit in limits]
    ax.fill_between(times, *limits, color=model, alpha=0.18, linewidth=0, step="post" if stepped else None)
    keep = style.thinned(len(overlay.field[0]))
    ax.step(overlay.field[0][keep], overlay.field[1][keep], where="post", color=field, linewidth=1.5)
    if overlay.fitted:
        ax.plot(*overlay.fitted, color=model, linewidth=0.9 if field == model else 1.4)
    if overlay.simulated:
        ax.plot(*overlay.simulated, color=simulated, linewidth=0.9 if field == model else 1.6, linestyle=(0, (2, 2.5)))


def _finish(ax: Any, trip: RoundTrip, key: Key, title: str) -> None:
    dataset = trip._comparison.dataset
    on_stay = key.curve != OCCUPANCY and not dataset.is_panel
    style.finish(ax, dataset.time_axis(dataset.labels[key.state] if on_stay else None), AXES[key.curve], title)
    highest = max(
        np.nanmax(line.get_ydata()) for line in ax.lines if len(line.get_ydata()) and "steps" in line.get_drawstyle()
    )
    tops = {INCIDENCE: min(ax.get_ylim()[1], 1.03), HAZARD: min(ax.get_ylim()[1], 1.6 * highest or np.inf)}
    top = tops.get(key.curve, 1.03)
    end = max(line.get_xdata()[-1] for line in ax.lines if len(line.get_xdata()))
    ax.set(xlim=(0, end * 1.02), ylim=(0, top))
    if key.curve == SURVIVAL:
        ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end * 1.02])
        spells = dataset.spells.take(
            (dataset.spells.state == key.state) & trip._comparison.groups[key.group][dataset.spells.row]
        )
        look = {"textcoords": "offset points", "va": "top", "fontsize": "small", "color": style.GREY}
        for tick, count in zip(ticks, risk_sets.at_risk(spells, np.maximum(ticks, 1e-300))):
            ax.annotate(f"{count:,.0f}", (tick, 0), (0, -36), ha="center", annotation_clip=False, **look)
        ax.annotate("At risk", (0, 0), (-16, -36), ha="right", annotation_clip=False, **look)


def _legend(figure: Any, trip: RoundTrip, one_colour: str | None, kind: str) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    model, panel = one_colour or style.COLOURS[0], dataset_of(trip.observations).is_panel
    band = "pointwise 95% band of the field" if kind == HAZARD else "95% test band, not a confidence interval"
    field = "field, as found at visits" if panel else "field"
    if not panel and dataset_of(trip.observations).spells.between_visits.any():
        field = "field, filled in between visits"
    entries: dict[str, Any] = {
        field: Line2D([], [], color=one_colour or "black", linewidth=1.5),
        "model": Line2D([], [], color=model, linewidth=0.9 if one_colour else 1.4),
    }
    if not panel:
        entries["simulated"] = Line2D(
            [], [], color="black" if one_colour else style.COLOURS[1], linestyle=(0, (2, 2.5))
        )
    entries[band] = Patch(color=model, alpha=0.18, linewidth=0)
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=4 if figure.get_figwidth() > 8 else 2,
        frameon=False,
        fontsize="small",
    )

"""Figures of a round trip: field, fitted and simulated curves, one over the other."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from workbench.common import style
from workbench.common.arrays import Z95, Array, ratio, step_values
from workbench.common.errors import quietly
from workbench.common.text import arrow
from workbench.conversion.kernel import Kernel
from workbench.conversion.renewal import exact_occupancy, forward_occupancy
from workbench.estimation import risk_sets
from workbench.estimation.occupancy import flows, state_shares
from workbench.estimation.turnbull import counts_of
from workbench.observations.spells import CENSORED, Spells
from workbench.validation.data_check import LEVEL
from workbench.validation.summaries import EVENTS, INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key, completed

if TYPE_CHECKING:
    from workbench.validation.roundtrip import RoundTrip

HAZARD = "cumulative_hazard"
AXES = {
    SURVIVAL: "Survival",
    INCIDENCE: "Cumulative incidence",
    HAZARD: "Cumulative hazard",
    OCCUPANCY: "Share of individuals",
}
MOST_PANELS, POINTS = 48, 300
Line = tuple[Array, Array]


class Overlay(NamedTuple):
    field: Line
    band: tuple[Array, Array, Array]
    fitted: Line | None
    simulated: Line | None


def kinds(trip: RoundTrip) -> list[str]:
    found = {key.curve for key in trip._comparison.bands}
    stays = [SURVIVAL, INCIDENCE] if trip.observations._arrivals_unseen else [SURVIVAL, INCIDENCE, HAZARD]
    return ["overview", *stays, *[OCCUPANCY] * (OCCUPANCY in found)]


def draw(trip: RoundTrip, kind: str) -> Any:
    figure = _overview(trip) if kind == "overview" else _panels(trip, kind)
    _legend(figure, trip, style.GREY if kind == "overview" else None, kind)
    return figure


def _keys(trip: RoundTrip, curve: str, groups: list[str]) -> list[Key]:
    found = INCIDENCE if curve == HAZARD else curve
    return [key._replace(curve=curve) for key in trip._comparison.bands if key.curve == found and key.group in groups]


def _overview(trip: RoundTrip) -> Any:
    curves, states = (
        [kind for kind in kinds(trip)[1:] if kind != OCCUPANCY],
        [key.state for key in _keys(trip, SURVIVAL, [POOLED])][:12],
    )
    figure, panels = style.panels(len(curves) * len(states), len(curves), height=3.1)
    labels = trip._comparison.obs._labels
    for ax, (state, curve) in zip(panels, ((state, curve) for state in states for curve in curves)):
        keys = [key for key in _keys(trip, curve, [POOLED]) if key.state == state]
        for index, key in enumerate(keys):
            colour = style.GREY if curve == SURVIVAL else style.COLOURS[index % len(style.COLOURS)]
            _draw(ax, _overlay(trip, key), colour, colour, "black", trip._comparison.unit)
            ax.plot([], [], color=colour, label=style.plain(labels[key.outcome]))
        _finish(ax, trip, keys[0], labels[state] if curve == SURVIVAL else "")
        if curve == INCIDENCE:
            ax.legend(frameon=False, fontsize="x-small", loc="upper left", ncols=1 + len(keys) // 7, handlelength=1.2)
    return figure


def _panels(trip: RoundTrip, curve: str) -> Any:
    keys = _keys(trip, curve, [POOLED, *trip._comparison.shown_groups * (curve != HAZARD)])[:MOST_PANELS]
    figure, panels = style.panels(len(keys), 3 if len(keys) < 10 else 4, height=3.0 if curve == SURVIVAL else 2.6)
    labels, bands = trip._comparison.obs._labels, trip._comparison.bands
    for ax, key in zip(panels, keys):
        _draw(ax, _overlay(trip, key), "black", *style.COLOURS[:2], trip._comparison.unit)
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
    obs = trip._comparison.obs
    on_stay = key.curve != OCCUPANCY and not obs._arrivals_unseen
    style.finish(ax, obs._axis(obs._labels[key.state] if on_stay else None), AXES[key.curve], title)
    highest = max(
        np.nanmax(line.get_ydata()) for line in ax.lines if len(line.get_ydata()) and "steps" in line.get_drawstyle()
    )
    tops = {INCIDENCE: min(ax.get_ylim()[1], 1.03), HAZARD: min(ax.get_ylim()[1], 1.6 * highest or np.inf)}
    top = tops.get(key.curve, 1.03)
    end = max(line.get_xdata()[-1] for line in ax.lines if len(line.get_xdata()))
    ax.set(xlim=(0, end * 1.02), ylim=(0, top))
    if key.curve == SURVIVAL:
        ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= end * 1.02])
        spells = obs._spells.take(
            (obs._spells.state == key.state) & trip._comparison.groups[key.group][obs._spells.row]
        )
        look = {"textcoords": "offset points", "va": "top", "fontsize": "small", "color": style.GREY}
        for tick, count in zip(ticks, risk_sets.at_risk(spells, np.maximum(ticks, 1e-300))):
            ax.annotate(f"{count:,.0f}", (tick, 0), (0, -36), ha="center", annotation_clip=False, **look)
        ax.annotate("At risk", (0, 0), (-16, -36), ha="right", annotation_clip=False, **look)


def _legend(figure: Any, trip: RoundTrip, one_colour: str | None, kind: str) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    model, panel = one_colour or style.COLOURS[0], trip.observations._arrivals_unseen
    band = "pointwise 95% band of the field" if kind == HAZARD else "95% band"
    field = (
        "field, as found at visits"
        if panel
        else "field, filled in between visits"
        if trip.observations._spells.between_visits.any()
        else "field"
    )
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
        ncols=4 if figure.get_figwidth() > 7 else 2,
        frameon=False,
        fontsize="small",
    )


def _overlay(trip: RoundTrip, key: Key) -> Overlay:
    found = trip._comparison
    band = found.bands[key._replace(curve=INCIDENCE) if key.curve == HAZARD else key]
    shaded = band.times, np.clip(band.centre - band.half_width, 0, 1), np.clip(band.centre + band.half_width, 0, 1)
    if found.obs._arrivals_unseen:
        return Overlay((band.times, band.field), shaded, (band.times, band.centre), None)
    times = np.linspace(0, band.times[-1], POINTS)
    if key.curve == OCCUPANCY:
        field, simulated = (
            _occupancy(spells, key.state, len(found.obs._labels))
            for spells in (found.obs._spells, trip.simulated._spells)
        )
        centre = step_values(*field, band.times) - band.gap
        shaded = band.times, np.clip(centre - band.half_width, 0, 1), np.clip(centre + band.half_width, 0, 1)
        return Overlay(
            _until(field, times[-1]),
            shaded,
            _exact_occupancy(trip, times[-1]).get(key.state),
            (times, step_values(*simulated, times)),
        )
    law, spells = trip._candidate.law, found.obs._spells
    here = completed(spells.take((spells.state == key.state) & found.groups[key.group][spells.row]), law)
    outcomes = law.outcomes(key.state)
    row, times = outcomes.index(key.outcome) if key.curve != SURVIVAL else 0, times[times <= here.exit.max()]
    steps, values, errors = _estimate(here, outcomes, key.curve, row)
    fitted = np.atleast_2d(law.stay_curves(key.state, here, times)[[SURVIVAL, INCIDENCE, HAZARD].index(key.curve)])[row]
    if key.curve == HAZARD:
        spread = np.exp(Z95 * ratio(errors, values))
        shaded = np.repeat(steps, 2)[1:], np.repeat(values / spread, 2)[:-1], np.repeat(values * spread, 2)[:-1]
        shaded = tuple(column[style.thinned(len(column), 4000)] for column in shaded)
    run = trip.simulated._spells.in_state(key.state)
    run = run.take(run.exit > here.entry.min())
    again = _estimate(run._replace(entry=np.maximum(run.entry, here.entry.min())), outcomes, key.curve, row)[:2]
    return Overlay(
        (steps, values), shaded, (times, fitted), (times, step_values(*again, times)) if key.group == POOLED else None
    )


def _estimate(spells: Spells, outcomes: list[int], curve: str, row: int) -> tuple[Array, Array, Array]:
    """From time 0. Tied events count as if they came one by one, so that rounding does not lower a hazard."""
    table = counts_of(spells, outcomes)
    if curve == HAZARD:
        jumps = special.digamma(table.at_risk + 1) - special.digamma(np.maximum(table.at_risk - table.total, 0) + 1)
        value = np.cumsum(jumps * ratio(table.events[row], table.total))
        error = np.sqrt(risk_sets.cumulative_hazards(table).variance[row])
    else:
        value = risk_sets.survival(table).value if curve == SURVIVAL else risk_sets.incidences(table).value[row]
        error = 0 * value
    return np.append(0.0, table.times), np.append(float(curve == SURVIVAL), value), np.append(0.0, error)


def _occupancy(spells: Spells, state: int, labels: int) -> Line:
    moves = flows(spells, labels)
    return np.append(0.0, moves.times), state_shares(moves)[:, state]


def _until(line: Line, end: float) -> Line:
    return np.append(line[0], max(end, line[0][-1])), np.append(line[1], line[1][-1])


@lru_cache(maxsize=1)  # it serves every panel of the figure
def _exact_occupancy(trip: RoundTrip, end: float) -> dict[int, Line]:
    """By the renewal equation, where all follow one law from the start of a stay."""
    law, obs, times = trip._candidate.law, trip._comparison.obs, np.linspace(0, end, POINTS)
    first = obs._spells.take(obs._spells.first)
    if law.risks or law.frailty or first.entry.any():
        return {}
    kernels = {s: Kernel.from_hazards({o: law.hazards[s, o] for o in law.outcomes(s)}) for s, _ in law.hazards}
    start = {state: share for state, share in enumerate(np.bincount(first.state, first.weight)) if state in kernels}
    with quietly():  # of digits that no figure shows
        shares = (exact_occupancy if obs.clock == "reset" else forward_occupancy)(kernels, times, start)
    return {int(state): (times, share.to_numpy()) for state, share in shares.items()}

"""`fit.plot_effects`: a panel for each smooth, season and set of random effects."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from workbench.common import style
from workbench.common.arrays import Z95, Array
from workbench.common.errors import InputError
from workbench.common.text import arrow
from workbench.estimation.parameters import Role
from workbench.estimation.predictors.random_effects import RandomEffect
from workbench.estimation.predictors.smooths import Season, SmoothEffect
from workbench.estimation.results.figures.effect_curves import EffectCurve, age_curves, season_curve, smooth_curve
from workbench.estimation.results.model import FittedModel
from workbench.estimation.transition_model import TransitionModel
from workbench.observations.environment.calendar import seconds_in_unit
from workbench.observations.units import DAY, HOUR, YEAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RATIOS = {Role.HAZARD: "Hazard ratio", Role.SPEED: "Speed ratio", Role.NEVER: "Odds ratio of never firing"}
MOST_NAMED, MOST_DRAWN = 25, 400  # groups
WIDEST = np.log(1e4)  # the range of an axis, below the top of its curve
ROUGH = 1.5  # a standard error, beyond which the curve does not set that range
BLUE = style.COLOURS[0]


def draw_effects(model: FittedModel) -> Figure:
    drawings = [drawing for transition in model.transitions.values() for drawing in _drawings(model, transition)]
    if not drawings:
        raise InputError(
            "This fit has no smooth, season or random effect to draw. Its effects are the numbers in fit.summary."
        )
    figure, panels = style.panels(len(drawings))
    for draw, ax in zip(drawings, panels):
        draw(ax)
    return figure


def _drawings(model: FittedModel, transition: TransitionModel) -> Iterator[Callable[[Axes], None]]:
    for stratum, curve in enumerate(age_curves(model, transition)):
        yield partial(_draw_age, model, transition, stratum, curve)
    for predictor in transition.predictors:
        if isinstance(predictor, SmoothEffect):
            yield partial(_draw_smooth, model, transition, predictor)
        elif isinstance(predictor, Season):
            yield partial(_draw_season, model, transition, predictor)
        elif isinstance(predictor, RandomEffect):
            yield partial(_draw_groups, model, transition, predictor)


def _draw_age(model: FittedModel, transition: TransitionModel, stratum: int, curve: EffectCurve, ax: Axes) -> None:
    dataset = model.dataset
    _draw_band(ax, curve, np.ones(len(curve.x), bool))
    _draw_rug(ax, curve.watched)
    term = f"smooth, {transition.strata.name_of(stratum)}" if transition.strata else "smooth"
    what = "Hazard of those who fire" if transition.incomplete else "Hazard"
    per_unit = f" (per {dataset.unit.removesuffix('s')})" if dataset.unit else ""
    title = _title(model, transition, f"{term}, edf {curve.effective:.1f}")
    style.finish(ax, dataset.time_axis(dataset.labels[transition.state]), what + per_unit, title)


def _draw_smooth(model: FittedModel, transition: TransitionModel, smooth: SmoothEffect, ax: Axes) -> None:
    curve = smooth_curve(model, transition, smooth)
    _draw_band(ax, curve, np.ones(len(curve.x), bool))
    _draw_rug(ax, curve.watched)
    _draw_no_effect(ax)
    title = _title(model, transition, f"{smooth.title}, edf {curve.effective:.1f}")
    style.finish(ax, smooth.variable.name, RATIOS[smooth.role], title)


def _draw_season(model: FittedModel, transition: TransitionModel, season: Season, ax: Axes) -> None:
    """It is left blank where nobody was watched."""
    curve = season_curve(model, transition, season)
    _draw_band(ax, curve, curve.watched)
    _draw_no_effect(ax)
    title = _title(model, transition, f"{season.title}, edf {curve.effective:.1f}")
    style.finish(ax, _mark_the_cycle(ax, model, season), RATIOS[season.role], title)


def _mark_the_cycle(ax: Axes, model: FittedModel, season: Season) -> str:
    """Put months or hours on the axis, where that is what it counts, and give its title."""
    dataset = model.dataset
    unit = np.nan if dataset.epoch is None else seconds_in_unit(dataset)
    if abs(season.period * unit - YEAR) < 2 * DAY:
        firsts = np.arange("2001-01", "2002-01", dtype="datetime64[M]") - np.datetime64("2001-01-01")
        ax.set_xticks(firsts.astype(float) * DAY / unit, list("JFMAMJJASOND"))
        title = "First of the month"
    elif np.isclose(season.period * unit, DAY):
        hours = np.arange(0, 25, 6)
        ax.set_xticks(hours * HOUR / unit, [f"{hour:02}:00" for hour in hours])
        title = "Time of day (UTC)" if dataset.in_utc else "Time of day"
    else:
        title = f"Time in the cycle ({dataset.unit})" if dataset.unit else "Time in the cycle"
    ax.set_xlim(0, season.period)
    return title


def _draw_groups(model: FittedModel, transition: TransitionModel, effect: RandomEffect, ax: Axes) -> None:
    """In order of their effects. Of very many, an even sample is drawn."""
    block = transition.predictor_blocks[effect]
    modes, errors, _ = model.group_effects[block.name]
    ranks = style.thinned(len(modes), MOST_DRAWN)
    shown = np.argsort(modes, kind="stable")[ranks]
    are_few = len(modes) <= MOST_NAMED

    lower, upper = np.exp(modes[shown] + np.outer([-Z95, Z95], errors[shown]))
    ax.vlines(ranks + 1, lower, upper, color=BLUE, alpha=0.6 if are_few else 0.3, linewidth=1.2 if are_few else 0.8)
    ax.plot(ranks + 1, np.exp(modes[shown]), "o", color=BLUE, markersize=4 if are_few else 1.5)
    _log_axis(ax, np.log(lower.min()), np.log(upper.max()))
    _draw_no_effect(ax)
    if are_few:
        names = [style.plain(":".join(effect.groups[group])) for group in shown]
        ax.set_xticks(ranks + 1, names, rotation=90 if sum(map(len, names)) > 30 else 0, fontsize="small")

    (deviation,) = np.abs(model.parameters[block])
    title = _title(model, transition, f"({effect.name}), sd {deviation:.2f}")
    style.finish(ax, effect.title if are_few else f"{effect.title}, by rank", RATIOS[effect.role], title)


def _title(model: FittedModel, transition: TransitionModel, term: str) -> str:
    return f"{arrow(*model.dataset.transition_of(transition.pair))}\n{term}"


def _draw_band(ax: Axes, curve: EffectCurve, shown: Array) -> None:
    estimate = np.where(shown, curve.estimate, np.nan)
    lower, upper = np.clip(estimate + np.outer([-Z95, Z95], curve.se), -200, 200)
    ax.fill_between(curve.x, np.exp(lower), np.exp(upper), color=BLUE, alpha=0.2, linewidth=0)
    ax.plot(curve.x, np.exp(estimate), color=BLUE)
    ax.set_xlim(curve.x[0], curve.x[-1])

    # Where there are no events the band is without limit, and would flatten the rest.
    top = np.nanmax(estimate[shown & (curve.se <= max(ROUGH, curve.se[shown].min()))])
    _log_axis(ax, max(np.nanmin(lower), top - WIDEST), min(np.nanmax(upper), top + WIDEST / 3))


def _log_axis(ax: Axes, log_low: float, log_high: float) -> None:
    from matplotlib import ticker

    margin = max(0.06 * (log_high - log_low), 0.1 - (log_high - log_low) / 2)
    ax.set(yscale="log", ylim=np.exp([log_low - margin, log_high + margin]))
    decades = (log_high - log_low) / np.log(10)
    if decades < 0.6:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.5 else (1,)))
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def _draw_no_effect(ax: Axes) -> None:
    ax.axhline(1, color=style.GREY, linewidth=0.7, linestyle=":")


def _draw_rug(ax: Axes, values: Array) -> None:
    marks = np.sort(values)[style.thinned(len(values), MOST_DRAWN)]
    ax.vlines(marks, 0, 0.025, transform=ax.get_xaxis_transform(), color=style.GREY, linewidth=0.5, alpha=0.6)

"""`Prediction.plot`: curves with bands, or points with bars."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pandas.api import types

from workbench.common import style
from workbench.common.arrays import Array
from workbench.common.errors import InputError
from workbench.common.text import arrow, counted, figure, label
from workbench.estimation.curves.plots import BAND_OPACITY
from workbench.estimation.likelihoods.base import ALL
from workbench.estimation.results.figures.arrangement import Arrangement, arranged, is_a_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

    from workbench.estimation.results.answers.prediction import Asked

PROBABILITIES = ("survival", "incidence", "occupancy")
RATES = ("hazard", "cumulative_hazard")
BY_OUTCOME = ("incidence", *RATES)
QUANTITIES = {"incidence": "cumulative incidence", "occupancy": "share in state"}
TIMES = {"age": "age", "cycle": "time in the cycle"}
STEPS = {"hours": "hourly", "days": "daily", "weeks": "weekly", "months": "monthly", "years": "annual"}
MOST_BANDS = len(style.COLOURS)
MOST_NAMED = 28  # series in a legend, or categories on an axis
HIGHEST_LIMIT = 2.5  # times the highest estimate: a wider interval runs off the top, and does not flatten the rest
TITLE_WIDTH = 70  # letters
# For ticks of years, months, days, hours, minutes and seconds: each tick, the first of a larger unit, and the corner.
TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S"]
FIRST_TICKS = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
CORNERS = ["", "%Y", "%Y", "%d %b %Y", "%d %b %Y", "%d %b %Y %H:%M"]
ISO_DATE = r"\d{4}-\d\d-\d\d([T ][\d:]+)?"


def draw_prediction(table: pd.DataFrame, asked: Asked, ax: Axes | None) -> Axes | Figure:
    if not np.isfinite(table.estimate).any():
        raise InputError("No estimate is finite, so there is nothing to draw. See the prediction's table and notes.")
    table = table.assign(**{name: _with_dates(table[name]) for name in asked.at})
    are_rates = asked.what in RATES
    plan = arranged(table, asked.at, asked.categories, outcomes_apart=are_rates, in_one_panel=ax is not None)
    held = _held(table, asked, plan)
    shared_limits = None if are_rates and "outcome" in plan.panels else _limits(table, asked, plan)

    parts = list(_groups(table, plan.panels, asked))
    panelled, axes = style.panels(len(parts)) if plan.panels else (None, [style.axes(ax)])
    for panel, (name, rows) in zip(axes, parts):
        limits = shared_limits or _limits(rows, asked, plan)
        _draw_panel(panel, rows, table, asked, plan, top=limits[1])
        panel.set_ylim(limits)
        style.finish(panel, _axis_title(table, asked, plan), _quantity(asked), name if plan.panels else held)

    if panelled and held:
        panelled.suptitle(style.plain(held), fontsize="medium", x=0.01, horizontalalignment="left")
    _draw_key(panelled, axes, table, plan)
    return panelled or axes[0]


def _with_dates(column: pd.Series) -> pd.Series:
    """Dates may have been given as text, or as Python's own."""
    kind = types.infer_dtype(column)
    if kind in ("date", "datetime") or (kind == "string" and column.str.fullmatch(ISO_DATE).all()):
        dates = pd.to_datetime(column, errors="coerce", format="ISO8601")
        return dates if dates.notna().all() else column
    return column


def _groups(table: pd.DataFrame, names: list[str], asked: Asked) -> Iterator[tuple[str, pd.DataFrame]]:
    """In the order of the table, each with its name."""
    if not names:
        yield "", table
        return
    for _, rows in table.groupby(names, sort=False, dropna=False, observed=True):
        yield _name(rows, names, asked), rows


# Marks


def _draw_panel(ax: Axes, rows: pd.DataFrame, table: pd.DataFrame, asked: Asked, plan: Arrangement, top: float) -> None:
    """A series has one colour in every panel, and a category one place."""
    names = [name for name, _ in _groups(table, plan.colours, asked)]
    places = pd.Index(table[plan.along].unique())

    for name, series in _groups(rows, plan.colours, asked):
        index = names.index(name)
        look = {"label": style.plain(name), **style.line(index)}
        if _is_graded(table, plan):
            look = {"color": _grades(table, plan).to_rgba(_as_numbers(series[plan.colours[0]])[0])}
        elif len(names) > MOST_NAMED:
            look = {"color": style.COLOURS[0], "alpha": 0.4}

        series = series.assign(
            estimate=series.estimate.where(np.isfinite(series.estimate)), upper=series.upper.clip(upper=2 * top)
        )
        if plan.is_curve:
            _draw_curve(ax, series.sort_values(plan.along), plan.along, look, has_band=len(names) <= MOST_BANDS)
        else:
            aside = (index - (len(names) - 1) / 2) * min(0.15, 0.7 / len(names))
            _draw_points(ax, places.get_indexer(pd.Index(series[plan.along])) + aside, series, look)

    if plan.is_curve:
        _mark_the_scale(ax, table[plan.along])
    else:
        _mark_the_categories(ax, [_text(place) for place in places])


def _draw_curve(ax: Axes, series: pd.DataFrame, along: str, look: dict[str, object], has_band: bool) -> None:
    (line,) = ax.plot(series[along], series.estimate)
    line.set(**look)
    if has_band:
        colour = line.get_color()
        ax.fill_between(series[along], series.lower, series.upper, color=colour, alpha=BAND_OPACITY, linewidth=0)


def _draw_points(ax: Axes, places: Array, series: pd.DataFrame, look: dict[str, object]) -> None:
    (points,) = ax.plot(places, series.estimate, marker="o", markersize=5, clip_on=False)
    points.set(**look | {"linestyle": "none"})
    ax.vlines(places, series.lower, series.upper, color=points.get_color(), linewidth=1.4)


# Axes


def _mark_the_scale(ax: Axes, values: pd.Series) -> None:
    from matplotlib import dates

    values = values[np.isfinite(values)]
    ax.set_xlim(values.min(), values.max())
    if types.is_datetime64_any_dtype(values):
        locator = dates.AutoDateLocator(minticks=3, maxticks=7, tz=values.dt.tz)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, values.dt.tz, TICKS, CORNERS, FIRST_TICKS))


def _mark_the_categories(ax: Axes, names: list[str]) -> None:
    places = style.thinned(len(names), MOST_NAMED)
    shown = [style.plain(names[place]) for place in places]
    if max(map(len, shown)) * len(shown) > 50:
        ax.set_xticks(places, shown, rotation=45, horizontalalignment="right", rotation_mode="anchor")
    else:
        ax.set_xticks(places, shown)
    ax.set_xlim(-0.6, len(names) - 0.4)


def _limits(rows: pd.DataFrame, asked: Asked, plan: Arrangement) -> tuple[float, float]:
    """From 0, but for survival over a step, which lies close to 1."""
    estimates = rows.estimate[np.isfinite(rows.estimate)]
    highest = np.nanmax([0.0, *estimates])
    upper = np.nanmax([highest, *rows.upper])
    if asked.what not in PROBABILITIES:
        return 0.0, 1.05 * min(upper, HIGHEST_LIMIT * highest) or 1.0

    if asked.what == "survival" and asked.step:
        lowest = max(np.nanmin([*rows.lower, *estimates]), 1 - HIGHEST_LIMIT * (1 - estimates.min()))
        margin = 0.05 * (upper - lowest) or 0.01
        return max(lowest - margin, 0.0), min(upper + margin, 1 + margin / 4)
    return 0.0, min(1.08 * upper, 1.02) or 1.0


# The key to the colours


def _is_graded(table: pd.DataFrame, plan: Arrangement) -> bool:
    """Many values of one number are told by a colour bar."""
    if len(plan.colours) != 1:
        return False
    column = table[plan.colours[0]]
    return is_a_scale(column) and column.nunique() > MOST_BANDS


def _grades(table: pd.DataFrame, plan: Arrangement) -> ScalarMappable:
    from matplotlib import cm, colors

    values = _as_numbers(table[plan.colours[0]])
    return cm.ScalarMappable(colors.Normalize(values.min(), values.max()), "viridis")


def _as_numbers(column: pd.Series) -> Array:
    from matplotlib import dates

    return dates.date2num(column) if types.is_datetime64_any_dtype(column) else column.to_numpy(float)


def _draw_key(panelled: Figure | None, axes: Sequence[Axes], table: pd.DataFrame, plan: Arrangement) -> None:
    from matplotlib import dates

    if _is_graded(table, plan):
        (name,) = plan.colours
        bar = axes[0].figure.colorbar(_grades(table, plan), ax=axes, label=style.plain(name))
        if types.is_datetime64_any_dtype(table[name]):
            bar.formatter = dates.DateFormatter("%Y-%m-%d")
    elif axes[0].get_legend_handles_labels()[1]:
        if panelled:
            style.shared_legend(panelled)
        elif plan.is_curve:
            style.legend(axes[0])
        else:  # Matplotlib would not keep it off the bars
            axes[0].legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


# Words


def _quantity(asked: Asked) -> str:
    name = QUANTITIES.get(asked.what, asked.what.replace("_", " "))
    if asked.what in ("median", "mean"):
        name += " time left" if asked.start and asked.what == "mean" else " time"
        name += f" ({asked.unit})" if asked.unit else ""
    elif asked.step:
        name = name.removeprefix("cumulative ") if asked.what == "incidence" else name
        if asked.step == 1 and asked.unit in STEPS:
            name = f"{STEPS[asked.unit]} {name}"
        else:
            name += f" over a step of {_span(asked.step, asked.unit)}"
    elif asked.what == "hazard" and asked.unit:
        name += f" (per {asked.unit.removesuffix('s')})"
    return name[0].upper() + name[1:]


def _axis_title(table: pd.DataFrame, asked: Asked, plan: Arrangement) -> str:
    if plan.along != "time":
        titles = {"state": "State", "outcome": "Outcome", "origin": f"Date at {TIMES.get(asked.time_scale, 'time')} 0"}
        title = titles.get(plan.along, plan.along)
        return f"{title} (with {', '.join(plan.following)})" if plan.following else title

    title = _time_name(asked).capitalize()
    if asked.time_scale == "stay" and asked.what != "occupancy" and table.state.nunique() > 1:
        title += " in state"
    return f"{title} ({asked.unit})" if asked.unit else title


def _time_name(asked: Asked) -> str:
    name = TIMES.get(asked.time_scale, "time")
    return f"up to {name}" if asked.what == "mean" else name


def _held(table: pd.DataFrame, asked: Asked, plan: Arrangement) -> str:
    """What is the same throughout the figure."""
    same = [name for name in (*asked.at, "outcome", "time") if name != plan.along and table[name].nunique() == 1]
    words = [_name(table, [name], asked) for name in same if name in asked.at or table[name].iloc[0] != ALL]
    if asked.start:
        words.append(f"from {_span(asked.start, asked.unit)}")
    for transition, factor in asked.factors.items():
        words.append(f"hazard of {arrow(*transition)} \N{MULTIPLICATION SIGN} {figure(factor)}")
    return textwrap.fill(", ".join(words), TITLE_WIDTH)


def _name(rows: pd.DataFrame, names: list[str], asked: Asked) -> str:
    """A state or an outcome speaks for itself. A covariate needs the name of its column."""
    first = rows.iloc[0]
    fates = [first[name] for name in ("state", "outcome") if name in names]
    words = [" -> ".join(fates)] if fates else []
    if "state" in names and "outcome" not in names and asked.what in BY_OUTCOME:
        words = [f"from {first['state']}"]
    words += [f"{name} {_text(first[name])}" for name in names if name in asked.at]
    if "time" in names:
        time = first["time"]
        words.append(f"{_time_name(asked)} {_span(time, asked.unit)}" if np.isfinite(time) else "in the end")
    return ", ".join(words)


def _text(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"{value:.6g}" if isinstance(value, float) else label(value)


def _span(time: float, unit: str | None) -> str:
    return counted(time, unit.removesuffix("s")) if unit else figure(time)

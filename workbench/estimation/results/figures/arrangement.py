"""Which column of a prediction's table runs along the axis, which tell the colours, and which the panels."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import pandas as pd
from pandas.api import types

from workbench.common import style

FEWEST_FOR_A_CURVE = 5  # a line through fewer points would show a shape that was not predicted
MOST_TOGETHER = 4  # curves with bands, beyond which a second column gets panels
MOST_PANELS = 12


class Arrangement(NamedTuple):
    along: str
    is_curve: bool  # or else points with bars
    colours: list[str]
    panels: list[str]
    following: list[str]  # columns that change in step with `along`


def arranged(
    table: pd.DataFrame, at: Sequence[str], categories: Collection[str], outcomes_apart: bool, in_one_panel: bool
) -> Arrangement:
    """`categories` are columns whose numbers are only names. Hazards differ so in size that outcomes go apart."""
    varying = [name for name in ("time", *at, "outcome", "state") if table[name].nunique(dropna=False) > 1]
    fates: list[str] = [name for name in ("state", "outcome") if name in varying]
    conditions = [name for name in varying if name not in fates]

    scales = [name for name in conditions if is_a_scale(table[name]) and name not in categories]
    curves = [name for name in scales if table[name].nunique() >= FEWEST_FOR_A_CURVE]
    choices = curves or [name for name in conditions if name != "time"] or conditions or fates or [*at, "state"]
    along = max(choices, key=lambda name: table[name].nunique())

    following = [name for name in conditions if name != along and _follows(table, name, along)]
    colours = [name for name in conditions if name not in (along, *following)]
    fates = [name for name in fates if name != along]

    panels: list[str] = []
    if fates and (colours or outcomes_apart or _count(table, fates) > len(style.COLOURS)):
        panels = fates
    elif len(colours) > 1 and _count(table, colours) > MOST_TOGETHER:
        panels = sorted(colours, key=lambda name: table[name].nunique())[:-1]
    if in_one_panel or _count(table, panels) > MOST_PANELS:
        panels = []
    colours = [name for name in (*fates, *colours) if name not in panels]
    return Arrangement(along, bool(curves), colours, panels, following)


def is_a_scale(column: pd.Series) -> bool:
    """Of numbers or dates."""
    is_number = types.is_numeric_dtype(column) and not types.is_bool_dtype(column)
    return is_number or types.is_datetime64_any_dtype(column)


def _follows(table: pd.DataFrame, name: str, along: str) -> bool:
    """As in a frame of individuals: a colour for each of its values would have about one point."""
    is_determined = _count(table, [name, along]) == _count(table, [along])
    return is_determined and 2 * _count(table, [name]) > _count(table, [along])


def _count(table: pd.DataFrame, names: list[str]) -> int:
    return len(table[names].drop_duplicates()) if names else 1

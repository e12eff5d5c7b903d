"""`Prediction`: a table of answers, with what was asked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from workbench.common.text import Block, Readable, arrow, figure
from workbench.estimation.results.figures.predicted import draw_prediction
from workbench.observations.dataset import Transition

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NUMBERS = ["estimate", "se", "lower", "upper"]
COLUMNS = ["state", "outcome", "time", *NUMBERS]


class Asked(NamedTuple):
    what: str
    at: tuple[str, ...]  # the table's first columns
    start: float
    step: float | None
    factors: Mapping[Transition, float]
    unit: str | None  # of time
    time_scale: str
    categories: tuple[str, ...] = ()  # the columns that the fit reads as levels, though they may hold numbers

    @property
    def title(self) -> str:
        """Such as "Survival over a step of 1 (days)"."""
        names = {"median": "median time", "mean": "mean time left" if self.start else "mean time"}
        title = names.get(self.what, self.what.replace("_", " ")).capitalize()
        unit = f" ({self.unit})" if self.unit else ""
        if self.step:
            return f"{title} over a step of {figure(self.step)}{unit}"
        return f"{title} from {figure(self.start)}{unit}" if self.start else title


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Readable):
    """What `fit.predict` returns.

    table: the columns of `at`, then state, outcome, time, estimate, se, and the 95% limits lower and upper.
    notes: what was averaged over, and any warnings.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]
    _asked: Asked

    def plot(self, ax: Axes | None = None) -> Axes | Figure:
        """Curves with bands, over time or the column of `at` with the most values; for categories, points with bars.

        It returns the axes, or the figure if there are several panels. With `ax`, all is drawn there.
        """
        return draw_prediction(self.table, self._asked, ax)

    def _blocks(self) -> list[Block]:
        heading = f"{self._asked.title}, with 95% intervals."
        for transition, factor in self._asked.factors.items():
            heading += f" The hazard of {arrow(*transition)} is multiplied by {figure(factor)}."
        is_blank = self.table.isna().all() & self.table.columns.isin(["outcome", "time"])
        shown = self.table.loc[:, ~is_blank]
        numbers = [name for name in self._asked.at if shown[name].dtype.kind in "iuf"]  # a year takes no comma
        return [heading, shown.assign(**{name: shown[name].map("{:.6g}".format) for name in numbers}), *self.notes]


def asked_of(prediction: Prediction) -> Asked:
    return prediction._asked

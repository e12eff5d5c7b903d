"""`Fit`: fitted hazards, with their parameters and uncertainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from workbench.common.text import Block, Readable
from workbench.estimation.law import Law
from workbench.estimation.likelihood import objective, widen_instant_events
from workbench.estimation.maximise import polish
from workbench.estimation.selection import Solved, event_count
from workbench.hazards.base import Hazard
from workbench.observations.observations import Observations
from workbench.observations.spells import Spells


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Readable):
    """What `fit` returns."""

    hazards: Mapping[tuple[str, str], Hazard]
    summary: pd.DataFrame
    comparison: pd.DataFrame
    log_likelihood: float
    notes: tuple[str, ...]
    _solved: tuple[Solved, ...]
    _individuals: pd.DataFrame
    _obs: Observations

    @property
    def aic(self) -> float:
        """Akaike's information criterion: lower is better."""
        return 2 * len(self.summary) - 2 * self.log_likelihood

    def _law(self) -> Law:
        code = self._obs._labels.index
        return Law({(code(state), code(end)): hazard for (state, end), hazard in self.hazards.items()})

    def _refitted(self, spells: Spells) -> Law:
        """The same families, fitted to other spells."""
        hazards, spells = dict(self._law().hazards), widen_instant_events(spells)
        for part, top, _ in self._solved:
            point = polish(objective(part, spells), top, event_count(part, spells))
            hazards |= {(term.state, term.outcome): new.hazard for term, new in zip(part.terms, part.members(point))}
        return Law(hazards)

    def _blocks(self) -> list[Block]:
        return [f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}.", self.summary, *self.notes]

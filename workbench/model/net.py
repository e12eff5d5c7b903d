"""`Net`: places, and transitions with a clock for each token."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import one_of, whole
from workbench.estimation.fit import Fit
from workbench.hazards.base import Hazard, require_hazard


class Rule(NamedTuple):
    source: str
    target: str | None
    hazard: Hazard
    forward: bool


class Net:
    """A Petri net."""

    def __init__(self) -> None:
        self.places: dict[str, Array] = {}
        self.transitions: dict[str, Rule] = {}

    def place(self, name: str, tokens: int = 0, *, age: float = 0.0) -> None:
        self.places[name] = np.full(whole("tokens", tokens), float(age))

    def transition(self, name: str, source: str, target: str | None, hazard: Hazard, clock: str | None = None) -> None:
        for place in [source] if target is None else [source, target]:
            one_of("place", place, self.places)
        self.transitions[name] = Rule(source, target, require_hazard("hazard", hazard), clock is not None)

    def _tokens(self) -> tuple[Array, Array]:
        sizes = [len(ages) for ages in self.places.values()]
        return np.repeat(np.arange(len(sizes)), sizes), np.concatenate(list(self.places.values()))

    @classmethod
    def from_fit(cls, fit: Fit, n: int = 1000) -> Net:
        shares = fit._individuals.groupby("state").weight.sum()
        counts = np.diff(np.round(np.cumsum([0, *shares]) / shares.sum() * n))
        net = cls()
        for name in fit._obs._labels:
            net.place(name, dict(zip(shares.index, counts)).get(name, 0))
        for (state, end), hazard in fit.hazards.items():
            net.transition(
                f"{state} -> {end}", state, end, hazard, "self.born" if fit._obs.clock == "forward" else None
            )
        return net

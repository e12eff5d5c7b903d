"""When each clock was at risk, noted as a run goes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

from workbench.model.state import Clock
from workbench.simulation.reference.ages import EnabledClock, NeverDraw
from workbench.simulation.reference.clocks import RunningClock


class RiskPiece(NamedTuple):
    """A span in which one clock did not change. It is a piece of a risk spell: from enabling to firing or disabling."""

    name: Hashable
    spell: int
    start: float
    stop: float
    clock: RunningClock[float]
    declared: Clock
    draw: NeverDraw | None
    fired: bool


class _OpenPiece(NamedTuple):
    spell: int
    start: float
    clock: EnabledClock


class RiskLog:
    def __init__(self) -> None:
        self.pieces: list[RiskPiece] = []
        self.impossible: list[Hashable] = []  # causes that fired while disabled
        self._open: dict[Hashable, _OpenPiece] = {}
        self._next_spell = 0

    def note_change(self, name: Hashable, clock: EnabledClock | None, is_started: bool, now: float) -> None:
        spell = self._close(name, now, fired=False)
        if clock is None:
            return
        if is_started or spell is None:
            spell = self._next_spell
            self._next_spell += 1
        self._open[name] = _OpenPiece(spell, now, clock)

    def note_firing(self, name: Hashable, now: float) -> None:
        if name not in self._open:
            self.impossible.append(name)
        self._close(name, now, fired=True)

    def finish(self, end: float) -> None:
        for name in list(self._open):
            self._close(name, end, fired=False)

    def _close(self, name: Hashable, now: float, fired: bool) -> int | None:
        """End the cause's open piece, if it has one, and return the number of its spell."""
        if name not in self._open:
            return None
        spell, start, clock = self._open.pop(name)
        if fired or now > start:
            self.pieces.append(RiskPiece(name, spell, start, now, *clock, fired))
        return spell

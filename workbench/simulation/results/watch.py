"""When each clock was at risk, noted as a run goes."""

from __future__ import annotations

from typing import Any, NamedTuple

from workbench.model.state import Clock
from workbench.simulation.reference.clocks import Ticking


class Piece(NamedTuple):
    """A span in which one clock did not change. A risk `spell` lasts from enabling to firing or disabling."""

    name: Any
    spell: int
    start: float
    stop: float
    clock: Ticking
    said: Clock
    fired: bool


class Watch:
    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self.impossible: list[Any] = []  # causes that fired while disabled
        self._open: dict[Any, tuple[int, float, Ticking, Clock]] = {}
        self._spells = 0

    def changed(self, name: Any, clock: Ticking | None, said: Clock | None, fresh: bool, now: float) -> None:
        spell = self._close(name, now, False)
        if clock and said:
            if fresh or spell is None:
                spell, self._spells = self._spells, self._spells + 1
            self._open[name] = spell, now, clock, said

    def fired(self, name: Any, now: float) -> None:
        if self._close(name, now, True) is None:
            self.impossible.append(name)

    def finish(self, end: float) -> None:
        for name in list(self._open):
            self._close(name, end, False)

    def _close(self, name: Any, now: float, fired: bool) -> int | None:
        if name not in self._open:
            return None
        spell, start, clock, said = self._open.pop(name)
        if fired or now > start:
            self.pieces.append(Piece(name, spell, start, now, clock, said, fired))
        return spell

"""Rules' terms as records, and their seasons as cubics."""

import math
from functools import lru_cache

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO
from workbench.expressions.syntax import Node
from workbench.hazards.base import Hazard
from workbench.model.net.blueprint import Blueprint, Step
from workbench.model.terms.seasons import Cycle, seasonal_factor
from workbench.simulation.engine.layout.net import Program, Span
from workbench.simulation.engine.layout.records import NONE, array_of
from workbench.simulation.engine.layout.terms import RISE_IN_A_WINDOW, CycleRecord, Piece, TermsRecord
from workbench.simulation.engine.packing.assembler import Assembler
from workbench.simulation.engine.packing.calendars import Calendars
from workbench.simulation.engine.packing.lists import append_span
from workbench.simulation.reference.terms import has_terms

PIECES_AT_ONCE = 64  # through which one draw follows a seasonal speed that has no period
FINER_FOR_BOUNDS = 6  # times as many pieces
PROBES = 4  # in each piece, in the search for its highest value
NODES, WEIGHTS = np.polynomial.legendre.leggauss(12)  # Gauss's rule on -1 to 1


class Terms:
    """The terms of a net's rules, numbered as they are met."""

    def __init__(self, plan: Blueprint, assembler: Assembler, calendars: Calendars) -> None:
        self.hazards: list[Hazard] = [step.rule.hazard for step in plan.steps]  # those of strata will follow
        self._assembler = assembler
        self._calendars = calendars
        self._records: list[TermsRecord] = []
        self._cycles: list[CycleRecord] = []
        self._pieces: list[Piece] = []
        self._spans: dict[tuple[tuple[Cycle, ...], float], Span] = {}

    def index(self, step: Step) -> int:
        if not has_terms(step):
            return NONE
        self._records.append(self._record(step))
        return len(self._records) - 1

    def arrays(self) -> dict[str, Array]:
        return {
            "terms": array_of(TermsRecord, self._records),
            "cycles": array_of(CycleRecord, self._cycles),
            "pieces": array_of(Piece, self._pieces),
        }

    def _record(self, step: Step) -> TermsRecord:
        rule = step.rule
        steepest = sum(map(_steepest, rule.seasons))
        window = RISE_IN_A_WINDOW / steepest if steepest else math.inf
        periods = {cycle.period for cycle in rule.speed_seasons}
        recurs = len(periods) == 1 and rule.pace is None
        return TermsRecord(
            speed=self._assembler.program(step.speed),
            date=self._optional_program(None if step.date == NO else step.date),
            never=self._optional_program(step.never),
            stratum=self._optional_program(step.stratum),
            first_hazard=append_span(self.hazards, rule.hazards).start,
            pace=self._calendars.index(rule.pace),
            seasons=self._span(rule.seasons, window),
            peak=math.prod(max(piece.highest for piece in _pieces(cycle, window)) for cycle in rule.seasons),
            window=window,
            cumulative_in_window=float(rule.hazard.cumulative_hazard(window)) if steepest else 0.0,
            speed_seasons=self._span(rule.speed_seasons, window=0.0),
            period=min(periods) if recurs else 0.0,
            gain_per_period=_integral_over_period(rule.speed_seasons) if recurs else 0.0,
            reach=math.inf if recurs else _reach(step),
        )

    def _optional_program(self, expression: Node | None) -> Program:
        return NONE if expression is None else self._assembler.explicit_program(expression)

    def _span(self, cycles: tuple[Cycle, ...], window: float) -> Span:
        if (cycles, window) not in self._spans:
            records = []
            for cycle in cycles:
                pieces = append_span(self._pieces, _pieces(cycle, window))
                count = pieces.end - pieces.start
                records.append(CycleRecord(pieces, cycle.start, 1 / cycle.period, count / cycle.period))
            self._spans[cycles, window] = append_span(self._cycles, records)
        return self._spans[cycles, window]


def _steepest(cycle: Cycle) -> float:
    """A bound on the slope of its log. From knot to knot, a B-spline changes no more than its coefficients do."""
    largest_change = np.abs(np.diff(cycle.coefficients, append=cycle.coefficients[0])).max()
    return float(largest_change * len(cycle.coefficients) / cycle.period)


def _piece_count(cycle: Cycle) -> int:
    """The least that will do."""
    knots = len(cycle.coefficients)
    return knots * (math.floor(_steepest(cycle) * cycle.period / knots / RISE_IN_A_WINDOW) + 1)


@lru_cache(maxsize=64)
def _pieces(cycle: Cycle, window: float) -> list[Piece]:
    """A season with a `window` is thinned, and gets finer pieces for closer bounds. One of speed has a window of 0."""
    count = _piece_count(cycle) * (FINER_FOR_BOUNDS if window else 1)
    width = cycle.period / count

    def log_factors(shares: Array) -> Array:
        """By share of a piece's width, and by piece."""
        return cycle._replace(start=0.0).log_factor(width * (shares[:, None] + np.arange(count)))

    shares = np.linspace(0, 1, 4)
    coefficients = np.linalg.solve(np.vander(shares, increasing=True), log_factors(shares))

    # Between two probes it can rise only so far above them.
    in_piece = log_factors(np.linspace(0, 1, PROBES + 1)).max(axis=0) + _steepest(cycle) * width / PROBES / 2
    later_pieces = math.ceil(min(window / width, count))
    highest = np.exp(np.max([np.roll(in_piece, -later) for later in range(later_pieces + 1)], axis=0))
    return [Piece(*piece) for piece in np.vstack([coefficients, highest]).T.tolist()]


@lru_cache(maxsize=64)
def _integral_over_period(cycles: tuple[Cycle, ...]) -> float:
    """Of seasons that share one."""
    period = cycles[0].period
    cycles = tuple(cycle._replace(start=cycle.start % period) for cycle in cycles)
    knots = [cycle.start + np.linspace(0, period, _piece_count(cycle), endpoint=False) for cycle in cycles]
    edges = np.unique([0.0, period, *np.concatenate(knots) % period])
    half_widths = np.diff(edges)[:, None] / 2
    return float(np.sum(half_widths * WEIGHTS * seasonal_factor(cycles, edges[:-1, None] + half_widths * (NODES + 1))))


def _reach(step: Step) -> float:
    widths = [cycle.period / _piece_count(cycle) for cycle in step.rule.speed_seasons]
    pace = step.rule.pace
    if pace and pace.period:
        widths.append(pace.period / len(pace.starts))
    return PIECES_AT_ONCE * min(widths, default=math.inf)

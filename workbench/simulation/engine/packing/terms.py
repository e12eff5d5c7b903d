"""Rules' terms as records, and their seasons as cubics."""

import math
from functools import lru_cache
from typing import NamedTuple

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
PROBES = 16  # in each piece, in the search for a season's peak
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
        self._spans: dict[tuple[Cycle, ...], Span] = {}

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
        steepest = sum(_cubics(cycle).steepest for cycle in rule.seasons)
        log_peak = sum(_cubics(cycle).log_peak for cycle in rule.seasons)
        periods = {cycle.period for cycle in rule.speed_seasons}
        recurs = len(periods) == 1 and rule.pace is None
        return TermsRecord(
            speed=self._assembler.program(step.speed),
            date=self._optional_program(None if step.date == NO else step.date),
            never=self._optional_program(step.never),
            stratum=self._optional_program(step.stratum),
            first_hazard=append_span(self.hazards, rule.hazards).start,
            pace=self._calendars.index(rule.pace),
            seasons=self._span(rule.seasons),
            peak=math.exp(log_peak),
            log_peak=log_peak,
            window=RISE_IN_A_WINDOW / steepest if steepest else math.inf,
            speed_seasons=self._span(rule.speed_seasons),
            period=min(periods) if recurs else 0.0,
            gain_per_period=_integral_over_period(rule.speed_seasons) if recurs else 0.0,
            reach=math.inf if recurs else _reach(step),
        )

    def _optional_program(self, expression: Node | None) -> Program:
        return NONE if expression is None else self._assembler.explicit_program(expression)

    def _span(self, cycles: tuple[Cycle, ...]) -> Span:
        if cycles not in self._spans:
            self._spans[cycles] = append_span(self._cycles, map(self._cycle_record, cycles))
        return self._spans[cycles]

    def _cycle_record(self, cycle: Cycle) -> CycleRecord:
        pieces = _cubics(cycle).pieces
        span = append_span(self._pieces, pieces)
        return CycleRecord(span, cycle.start, 1 / cycle.period, len(pieces) / cycle.period)


class _Cubics(NamedTuple):
    """The log of a season, with bounds on its slope and on itself."""

    pieces: list[Piece]
    steepest: float
    log_peak: float


@lru_cache(maxsize=64)
def _cubics(cycle: Cycle) -> _Cubics:
    """A B-spline changes between two knots by no more than its coefficients do from one to the next."""
    knot_count = len(cycle.coefficients)
    largest_change = np.abs(np.diff(cycle.coefficients, append=cycle.coefficients[0])).max()
    piece_count = knot_count * (math.floor(largest_change / RISE_IN_A_WINDOW) + 1)
    width = cycle.period / piece_count
    steepest = float(largest_change * knot_count / cycle.period)

    def log_factors(shares: Array) -> Array:
        """By share of a piece's width, and by piece."""
        return cycle._replace(start=0.0).log_factor(width * (shares[:, None] + np.arange(piece_count)))

    shares = np.linspace(0, 1, 4)
    coefficients = np.linalg.solve(np.vander(shares, increasing=True), log_factors(shares))
    log_peak = log_factors(np.arange(PROBES) / PROBES).max() + steepest * width / PROBES / 2
    return _Cubics([Piece(*piece) for piece in coefficients.T], steepest, float(log_peak))


@lru_cache(maxsize=64)
def _integral_over_period(cycles: tuple[Cycle, ...]) -> float:
    """Of seasons that share one."""
    period = cycles[0].period
    cycles = tuple(cycle._replace(start=cycle.start % period) for cycle in cycles)
    knots = [cycle.start + np.linspace(0, period, len(_cubics(cycle).pieces), endpoint=False) for cycle in cycles]
    edges = np.unique([0.0, period, *np.concatenate(knots) % period])
    half_widths = np.diff(edges)[:, None] / 2
    return float(np.sum(half_widths * WEIGHTS * seasonal_factor(cycles, edges[:-1, None] + half_widths * (NODES + 1))))


def _reach(step: Step) -> float:
    widths = [cycle.period / len(_cubics(cycle).pieces) for cycle in step.rule.speed_seasons]
    pace = step.rule.pace
    if pace and pace.period:
        widths.append(pace.period / len(pace.starts))
    return PIECES_AT_ONCE * min(widths, default=math.inf)

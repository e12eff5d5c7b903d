"""Calendars as rows of seasons."""

from workbench.common.arrays import Array
from workbench.model.calendar import Calendar, seasons_of
from workbench.simulation.engine.layout.net import CalendarRecord, Season
from workbench.simulation.engine.layout.records import NONE, array_of
from workbench.simulation.engine.packing.lists import append_span


class Calendars:
    """The distinct calendars of a net, numbered as they are met."""

    def __init__(self) -> None:
        self._indices: dict[Calendar, int] = {}

    def index(self, calendar: Calendar | None) -> int:
        if calendar is None:
            return NONE
        return self._indices.setdefault(calendar, len(self._indices))

    def arrays(self) -> dict[str, Array]:
        records = []
        seasons: list[Season] = []
        for calendar in self._indices:
            starts, factors, integrals, period_integral = seasons_of(calendar)
            span = append_span(seasons, map(Season, starts, factors, integrals))
            records.append(CalendarRecord(span, calendar.period or 0.0, period_integral, peak=max(calendar.factors)))
        return {"calendars": array_of(CalendarRecord, records), "seasons": array_of(Season, seasons)}

"""The clocks of a fitted net: they run on the time scale on which the hazards were fitted."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array
from workbench.common.errors import warn
from workbench.model.net.traits import CLOCK_ORIGIN
from workbench.observations import words
from workbench.observations.dataset import Dataset
from workbench.observations.time_scales import TimeScale, has_later_stays, origin_column, time_scale_of

# Values of a transition's `clock`.
FROM_BIRTH = "self.born"
FROM_OWN_ORIGIN = f"self.{CLOCK_ORIGIN}"

# These decide only whether to warn.
BIRTH_WORDS = re.compile(r"birth|born|dob|hatch|la[iy]|initiat|sow|plant|germinat|emerg|calv|origin", re.IGNORECASE)


class Elapsed(NamedTuple):
    """The argument `elapsed`, with a value for each token."""

    values: Array
    is_given: bool
    column: str | None = None  # where it names one
    for_all: float = 0.0  # where it is one number, which holds even with no tokens


class Clocks(NamedTuple):
    """How the fitted transitions keep time."""

    origin: str | None  # their `clock`; None counts from arrival
    elapsed: Array  # of each token's stay, at time 0
    readings: Array  # of each token's fitted clocks, at time 0
    properties: dict[str, Array]  # that `origin` reads
    time_scale: TimeScale | None = None  # where a later change to the net could lose it

    @property
    def are_on_the_calendar(self) -> bool:
        return self.time_scale is not None and self.time_scale.is_shared


def from_date(date: float) -> str:
    """The `clock` that reads `date` when the run starts."""
    return repr(0.0 - date)


def fitted_clocks(dataset: Dataset, elapsed: Elapsed, ages: Array | None = None) -> Clocks:
    """`ages` are the tokens' own, where a column gives them. They move only a clock that was fitted on age."""
    scale = time_scale_of(dataset)
    if scale.is_shared:
        return _on_the_calendar(scale, elapsed)
    if ages is not None and not elapsed.is_given:
        _warn_if_unsure(dataset, scale)
    if dataset.clock == "forward":
        return _through_all_stays(scale, elapsed, ages)
    return _from_arrival(dataset, scale, elapsed, ages)


def _through_all_stays(scale: TimeScale, elapsed: Elapsed, ages: Array | None) -> Clocks:
    """The forward clock, which a change of state does not restart."""
    if ages is None:  # each token counts as born when its stay began
        at_stake = scale if scale == TimeScale.STAY else None
        return Clocks(FROM_BIRTH, elapsed.values, elapsed.values, {}, at_stake)

    told_to_start_at_zero = elapsed.is_given and not elapsed.values.any()
    if scale == TimeScale.AGE and not told_to_start_at_zero:
        return Clocks(FROM_BIRTH, elapsed.values, ages, {})
    return _since_watching_began(elapsed.values, ages)


def _from_arrival(dataset: Dataset, scale: TimeScale, elapsed: Elapsed, ages: Array | None) -> Clocks:
    """A clock that starts again with each stay."""
    if ages is None:
        return Clocks(None, elapsed.values, elapsed.values, {}, TimeScale.AGE if _may_be_ages(dataset) else scale)
    if scale == TimeScale.AGE and origin_column(dataset) and not elapsed.is_given:
        return Clocks(None, ages, ages, {}, scale)

    runs_on_its_scale = scale == TimeScale.STAY or np.array_equal(elapsed.values, ages)
    return Clocks(None, elapsed.values, elapsed.values, {}, scale if runs_on_its_scale else None)


def _may_be_ages(dataset: Dataset) -> bool:
    """For a cohort that was watched from birth, the stay is the age. This decides only whether to warn."""
    from_zero = dataset.clock == "reset" and "origin" not in dataset.headers and not has_later_stays(dataset)
    return from_zero and words.says(words.AGE, dataset.headers.get("exit", ""))


def warn_of_unused_ages(dataset: Dataset, columns: list[str]) -> None:
    """Only a column called exactly age or born sets the clocks."""
    alike = [name for name in columns if words.says(words.AGE, name) or words.says(words.BIRTH, name)]
    if alike and time_scale_of(dataset) == TimeScale.AGE:
        warn(
            f"The hazards were fitted on age, and all start at age 0, whatever their {alike[0]!r}. Give their ages in "
            "a column called 'age'. If all are newborn, give elapsed=0."
        )


def _on_the_calendar(scale: TimeScale, elapsed: Elapsed) -> Clocks:
    """`elapsed` says where in the calendar the run starts."""
    readings = elapsed.values
    if elapsed.column == "age":
        warn("The hazards were fitted on the calendar, which no one's age moves, so elapsed='age' does not set them.")
        readings = np.zeros(len(readings))
    if not len(readings) or np.ptp(readings) == 0:
        date = float(readings.max(initial=elapsed.for_all))
        return Clocks(from_date(date), elapsed.values, readings, {}, scale)

    if elapsed.column != "entry":
        warn(
            "The hazards were fitted on the calendar, so each token starts on the date that elapsed gives it, and they "
            "live in different seasons. To start all on one date, give one number."
        )
    return Clocks(FROM_OWN_ORIGIN, elapsed.values, readings, {CLOCK_ORIGIN: -readings}, scale)


def _since_watching_began(elapsed: Array, ages: Array) -> Clocks:
    """A starting token's clock counts from its own origin, and a newborn's from its birth."""
    if (ages < elapsed).any():
        warn("Some tokens are younger than the time elapsed, so their clocks count from birth. Give both in one unit.")
    readings = np.minimum(elapsed, ages)
    if not elapsed.any():
        return Clocks(f"max({FROM_BIRTH}, 0)", elapsed, readings, {}, TimeScale.STAY)
    return Clocks(f"max({FROM_BIRTH}, {FROM_OWN_ORIGIN})", elapsed, readings, {CLOCK_ORIGIN: -elapsed}, TimeScale.STAY)


def _warn_if_unsure(dataset: Dataset, scale: TimeScale) -> None:
    """Only the user knows whether the sheet's time 0 was birth."""
    column = origin_column(dataset)
    origin_is_entry = not column and ("origin" in dataset.headers or dataset.time_zero == "the first entry")
    if dataset.clock == "spell" or origin_is_entry:
        return

    ages_set_the_clocks = scale == TimeScale.AGE and (column or dataset.clock == "forward")
    if not ages_set_the_clocks:
        warn(
            "The fitted clocks start at 0 whatever the age of each, so all act as if newly arrived. If the clocks "
            "count from birth, give elapsed='age'; if not, elapsed=0."
        )
    elif not BIRTH_WORDS.search(str(column)):
        warn(
            f"The fit's time counts from {dataset.time_zero}, which was taken to be birth, so each token's age sets "
            "its clocks. If that is right, give elapsed='age'. If not, all act as if too old: give elapsed=0."
        )

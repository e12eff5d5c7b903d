"""Where a part's clocks would be started by the tokens of another part, whose past is on another time scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.common.errors import listed, warn
from workbench.expressions.syntax import ZERO, Node, own_property, parse
from workbench.model.compose.parts import Subnet
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.net.definition import Definition
from workbench.model.net.markings import Marking
from workbench.model.net.rules import Rule, varies
from workbench.model.net.traits import START_DATE
from workbench.observations.time_scales import TimeScale


class _Lender(NamedTuple):
    """The part that gives the tokens of a place of the whole, and what that part calls the place."""

    definition: Definition
    place: str

    @property
    def tokens(self) -> Marking:
        return self.definition.places[self.place]

    @property
    def rules(self) -> list[Rule]:
        """Its own transitions from there."""
        return list(self.definition.transitions_from(self.place).values())


def _lenders(parts: Sequence[Subnet]) -> dict[str, _Lender]:
    """By the names of the whole."""
    return {
        part.new_name(place): _Lender(part.definition, place)
        for part in parts
        for place in part.definition.filled_places
    }


def warn_of_lent_tokens(parts: Sequence[Subnet]) -> None:
    lenders = _lenders(parts)
    for part in parts:
        for place, own in part.definition.places.items():
            lender = lenders.get(part.new_name(place))
            if own.size or lender is None or lender.definition is part.definition:
                continue
            if own.has_elapsed:
                _warn_of_unused_elapsed(place, own, lender.tokens)
            # `check` finds the clocks that a starting date would age.
            elif any(rule.is_fitted and not rule.is_on_the_calendar for rule in lender.rules):
                _warn_of_started_stays(part.definition, place, lender.tokens)


def _warn_of_unused_elapsed(place: str, own: Marking, lent: Marking) -> None:
    if not np.allclose(own.elapsed, lent.elapsed):
        warn(
            f"One part gives elapsed for {place!r}, but the tokens there are another part's, and keep their "
            "own. To start its clocks at that time, give them minus that time as clock, as in clock='-2'."
        )


def _warn_of_started_stays(borrower: Definition, place: str, lent: Marking) -> None:
    """An animal that is 6 years old has not carried its transmitter for 6 years."""
    rules = borrower.transitions_from(place)
    started = [name for name, rule in rules.items() if rule.time_scale == TimeScale.STAY and _starts_late(rule, lent)]
    if started:
        warn(
            f"{listed(started, 4)} was fitted on a time of its own, but starts at the ages or the time elapsed of "
            f"another fit's tokens in {place!r}. State its clock before composing: change(name, clock='0') counts from "
            "the start of the run, and clock='self.born' from birth. To keep the time elapsed, give clock=None."
        )


def _starts_late(rule: Rule, tokens: Marking) -> bool:
    if rule.clock is None:
        return tokens.has_elapsed and rule.age_matters()
    return rule.clock == parse(FROM_BIRTH) and bool(np.any(tokens.ages())) and any(map(varies, rule.hazards))


def lend_dates(parts: Sequence[Subnet]) -> None:
    """A part that was fitted on a calendar, and has no tokens or date of its own, starts on its tokens' date."""
    lenders = _lenders(parts)
    for part in parts:
        dated = part.definition.transitions_on_the_calendar()
        places = sorted({place for rule in dated.values() for place in rule.route.sources})
        has_tokens = any(part.definition.places[place].size for place in places)
        has_a_date = any(rule.clock != ZERO for rule in dated.values())
        if not has_tokens and not has_a_date:
            own_lenders = [lenders[name] for name in map(part.new_name, places) if name in lenders]
            _borrow_date(part.definition, dated, own_lenders)
        _borrow_start_dates(part, lenders)


def _borrow_start_dates(part: Subnet, lenders: dict[str, _Lender]) -> None:
    """A fit with no tokens was left to read each token's own date. Those of another fit may all have one."""
    for name, rule in part.definition.transitions.items():
        if rule.date != own_property(START_DATE) or part.definition.token_count:
            continue
        their_dates = {
            theirs.date
            for lender in lenders.values()
            for theirs in lender.definition.transitions.values()
            if theirs.follows_the_date
        }
        if len(their_dates) == 1:
            part.definition.transitions[name] = replace(rule, date=their_dates.pop())


def _borrow_date(borrower: Definition, dated: dict[str, Rule], lenders: list[_Lender]) -> None:
    their_rules = [rule for lender in lenders for rule in lender.rules]
    their_clocks = [rule.clock for rule in their_rules if rule.is_on_the_calendar]
    if their_clocks:
        for name, rule in dated.items():
            clock = their_clocks[0] or ZERO
            date = Node("+", (rule.date, Node("neg", (clock,)))) if rule.follows_the_date else rule.date
            borrower.transitions[name] = replace(rule, clock=their_clocks[0], date=date)
        return

    seasonal = [name for name, rule in dated.items() if varies(rule.hazard)]
    have_elapsed = any(lender.tokens.has_elapsed for lender in lenders)
    if seasonal and have_elapsed and not any(rule.is_fitted for rule in their_rules):
        warn(
            f"{listed(seasonal, 4)} starts at its calendar's 0, whatever the time elapsed of the other part's "
            "tokens. If that is a date, give it to this part's from_fit too. If not, state the clock before "
            "composing: change(name, clock='0')."
        )

"""Where a part's clocks would be started by the tokens of another part, whose past is on another time scale."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from workbench.common.errors import listed, warn
from workbench.expressions.syntax import parse
from workbench.model.compose.parts import Part
from workbench.model.fitted.calendar_dates import is_on_the_calendar
from workbench.model.fitted.clocks import FROM_BIRTH
from workbench.model.net.markings import Marking
from workbench.model.net.rules import Rule, age_matters, varies
from workbench.observations.time_scales import TimeScale


def warn_of_lent_tokens(parts: Sequence[Part]) -> None:
    holders = _holders(parts)
    for part in parts:
        for place, own in part.net._places.items():
            holder, name = holders.get(part.names[place], (part, place))
            if own.size or holder is part:
                continue
            tokens = holder.net._places[name]
            has_fitted_clocks = any(_is_fitted_on_own_time(rule) for _, rule in _rules_from(holder, name))
            if np.any(own.elapsed) and not np.allclose(own.elapsed, tokens.elapsed):
                warn(
                    f"One part gives elapsed for {place!r}, but the tokens there are another part's, and keep their "
                    "own. To start its clocks at that time, give them minus that time as clock, as in clock='-2'."
                )
            elif has_fitted_clocks and not np.any(own.elapsed):
                _warn_of_started_stays(part, place, tokens)


def lend_dates(parts: Sequence[Part]) -> None:
    """A part that was fitted on a calendar, and has no tokens or date of its own, starts on its tokens' date."""
    holders = _holders(parts)
    for part in parts:
        dated = {name: rule for name, rule in part.net._rules.items() if is_on_the_calendar(rule)}
        places = sorted({place for rule in dated.values() for place in rule.route.sources})
        if any(_held(part, place) for place in places) or any(rule.clock != parse("0") for rule in dated.values()):
            continue
        lenders = [holders[part.names[place]] for place in places if part.names[place] in holders]
        theirs = [rule for holder, place in lenders for _, rule in _rules_from(holder, place)]
        if clocks := [rule.clock for rule in theirs if is_on_the_calendar(rule)]:
            part.net._rules |= {name: replace(rule, clock=clocks[0]) for name, rule in dated.items()}
            continue

        have_elapsed = any(np.any(holder.net._places[place].elapsed) for holder, place in lenders)
        seasonal = [name for name, rule in dated.items() if varies(rule.hazard)]
        if seasonal and have_elapsed and not any(rule.is_fitted for rule in theirs):
            warn(
                f"{listed(seasonal, 4)} starts at its calendar's 0, whatever the time elapsed of the other part's "
                "tokens. If that is a date, give it to this part's from_fit too. If not, state the clock before "
                "composing: change(name, clock='0')."
            )


def _holders(parts: Sequence[Part]) -> dict[str, tuple[Part, str]]:
    """For each place of the whole, the part that gives its tokens, and what that part calls it."""
    return {part.names[place]: (part, place) for part in parts for place in part.net._places if _held(part, place)}


def _warn_of_started_stays(part: Part, place: str, tokens: Marking) -> None:
    """An animal that is 6 years old has not carried its transmitter for 6 years."""
    on_stay = {name: rule for name, rule in _rules_from(part, place) if rule.time_scale == TimeScale.STAY}
    if started := [name for name, rule in on_stay.items() if _starts_late(rule, tokens)]:
        warn(
            f"{listed(started, 4)} was fitted on a time of its own, but starts at the ages or the time elapsed of "
            f"another fit's tokens in {place!r}. State its clock before composing: change(name, clock='0') counts from "
            "the start of the run, and clock='self.born' from birth. To keep the time elapsed, give clock=None."
        )


def _starts_late(rule: Rule, tokens: Marking) -> bool:
    if rule.clock is None:
        return bool(np.any(tokens.elapsed)) and age_matters(rule)
    has_ages = bool(np.any(tokens.table().get("born", tokens.elapsed)))
    return rule.clock == parse(FROM_BIRTH) and has_ages and varies(rule.hazard)


def _is_fitted_on_own_time(rule: Rule) -> bool:
    """`check` finds the clocks that a starting date would age."""
    return rule.is_fitted and not is_on_the_calendar(rule)


def _held(part: Part, place: str) -> int:
    return part.net._places[place].size


def _rules_from(part: Part, place: str) -> Iterator[tuple[str, Rule]]:
    return ((name, rule) for name, rule in part.net._rules.items() if place in rule.route.sources)

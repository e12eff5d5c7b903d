"""Warnings of starting tokens that are replaced by others without their past."""

from collections.abc import Iterable

import numpy as np

from workbench.common.errors import warn
from workbench.model.net.markings import Marking
from workbench.model.net.rules import Rule


def warn_of_lost_ages(place: str, old: Marking, new: Marking, rules: Iterable[Rule]) -> None:
    """A token with no age of its own was born at the start of its stay."""
    if not old.has("born") or new.has("born") or not new.size:
        return
    are_kept = np.ndim(new.elapsed) == 0 and np.allclose(old.ages(), new.elapsed)
    if not are_kept and any(rule.reads("age", "born") for rule in rules):
        warn(
            f"The new tokens in {place!r} have no ages, so those of the tokens that they replace are lost, and they "
            "count as born when their stay began. Give them as a table with a column 'age'."
        )


def warn_of_lost_time(place: str, old: Marking, pair: str, new: Marking, rules: Iterable[Rule]) -> None:
    """In a product, the tokens of `pair` stand for those of `place`."""
    is_lost = old.has_elapsed and not np.array_equal(old.elapsed, new.elapsed)
    if is_lost and any(_depends_on_elapsed(rule, place, old) for rule in rules):
        warn(
            f"The product has other tokens, so the time elapsed in {place!r} is lost, and all start at age 0. Give it "
            f"again, as in change({pair!r}, elapsed=...)."
        )


def _depends_on_elapsed(rule: Rule, place: str, marking: Marking) -> bool:
    """The time elapsed starts its clock, or dates the births that it reads."""
    counts_from_arrival = place in (*rule.by, *rule.route.sources) and rule.clock is None
    if counts_from_arrival and rule.age_matters():
        return True
    return rule.reads("age", "born") and not marking.has("born")

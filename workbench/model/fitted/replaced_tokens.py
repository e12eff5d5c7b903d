"""Warnings of starting tokens that are replaced by others without their past."""

from collections.abc import Iterable

import numpy as np

from workbench.common.errors import warn
from workbench.model.net.markings import Marking
from workbench.model.net.rules import Rule, age_matters


def warn_of_lost_ages(place: str, old: Marking, new: Marking, rules: Iterable[Rule]) -> None:
    """A token with no age of its own was born at the start of its stay."""
    if "born" not in old.table() or "born" in new.table() or not new.size:
        return
    ages = -old.table()["born"].to_numpy()
    are_kept = np.ndim(new.elapsed) == 0 and np.allclose(ages, new.elapsed)
    if not are_kept and any(map(_reads_age, rules)):
        warn(
            f"The new tokens in {place!r} have no ages, so those of the tokens that they replace are lost, and they "
            "count as born when their stay began. Give them as a table with a column 'age'."
        )


def warn_of_lost_time(place: str, old: Marking, pair: str, new: Marking, rules: Iterable[Rule]) -> None:
    """In a product, the tokens of `pair` stand for those of `place`."""
    is_lost = np.any(old.elapsed) and not np.array_equal(old.elapsed, new.elapsed)
    if is_lost and any(_counts_time_in(place, old, rule) for rule in rules):
        warn(
            f"The product has other tokens, so the time elapsed in {place!r} is lost, and all start at age 0. Give it "
            f"again, as in change({pair!r}, elapsed=...)."
        )


def _counts_time_in(place: str, marking: Marking, rule: Rule) -> bool:
    runs_here = place in (*rule.by, *rule.route.sources) and rule.clock is None
    return (runs_here and age_matters(rule)) or (_reads_age(rule) and "born" not in marking.table())


def _reads_age(rule: Rule) -> bool:
    nodes = (node for expression in rule.expressions() for node in expression.walk())
    return any(node.op in ("self", "other") and node.value in ("age", "born") for node in nodes)

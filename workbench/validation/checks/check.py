"""`Check`: the answer to one question about a model."""

from dataclasses import dataclass

import pandas as pd

from workbench.common.text import Block, Readable


@dataclass(frozen=True, eq=False, repr=False)
class Check(Readable):
    """A test's verdict. `p_value` covers all the rows of `table` at once; `notes` says what it means in words."""

    question: str
    passed: bool
    p_value: float
    level: float
    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.passed

    def _blocks(self) -> list[Block]:
        return [verdict_of(self), self.table, *self.notes]


def check_from_table(question: str, level: float, table: pd.DataFrame, notes: list[str]) -> Check:
    """The table's p-values must already allow for there being several. One that is NaN was not tested."""
    p_value = float(table.p_value.min()) if table.p_value.notna().any() else 1.0
    failed = table.p_value <= level
    return Check(question, p_value > level, p_value, level, table.assign(passed=~failed), tuple(notes))


def verdict_of(check: Check) -> str:
    if check.table.p_value.isna().all():
        return f"{check.question} Nothing here could be tested."
    answer = "Yes, the check passed" if check.passed else "No, the check FAILED"
    return f"{check.question} {answer} (p = {check.p_value:.3g}, level {check.level:g})."

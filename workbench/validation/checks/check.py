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

    @classmethod
    def _of(cls, question: str, level: float, table: pd.DataFrame, notes: list[str]) -> "Check":
        """From a table whose p-values already allow for there being several. One that is NaN was not tested."""
        p_value = float(table.p_value.min()) if table.p_value.notna().any() else 1.0
        return cls(
            question, p_value > level, p_value, level, table.assign(passed=~(table.p_value <= level)), tuple(notes)
        )

    def __bool__(self) -> bool:
        return self.passed

    @property
    def _verdict(self) -> str:
        if self.table.p_value.isna().all():
            return f"{self.question} Nothing here could be tested."
        answer = "Yes, the check passed" if self.passed else "No, the check FAILED"
        return f"{self.question} {answer} (p = {self.p_value:.3g}, level {self.level:g})."

    def _blocks(self) -> list[Block]:
        return [self._verdict, self.table, *self.notes]

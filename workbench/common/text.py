"""How results read, in a terminal and in Jupyter."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

Block: TypeAlias = str | pd.DataFrame
MOST_ROWS = 60


class Readable:
    """Gives a result its `repr` and its Jupyter view, from one list of paragraphs and tables."""

    def _blocks(self) -> Sequence[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def as_text(blocks: Sequence[Block]) -> str:
    return "\n".join(
        textwrap.fill(block, 110, break_on_hyphens=False)
        if isinstance(block, str)
        else textwrap.indent(block.to_string(index=False, float_format=figure, na_rep="", max_rows=MOST_ROWS), "  ")
        for block in blocks
        if len(block)
    )


def as_html(blocks: Sequence[Block], most_rows: int | None = MOST_ROWS) -> str:
    return "\n".join(
        f"<p>{html.escape(block)}</p>"
        if isinstance(block, str)
        else block.to_html(index=False, float_format=figure, na_rep="", max_rows=most_rows, border=0)
        for block in blocks
        if len(block)
    )


def figure(value: float) -> str:
    """Four significant digits, and no exponent on a count."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def counted(count: float, noun: str) -> str:
    return f"{figure(count)} {noun}{'' if count == 1 else 's'}"


def label(value: Any) -> str:
    """A state or an outcome as text, so that 2, 2.0 and "2" are one label."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def arrow(state: str, outcome: str) -> str:
    return f"{state} -> {outcome}"


def jsonable(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, Mapping):
        return {
            " -> ".join(map(str, key)) if isinstance(key, tuple) else str(key): jsonable(item)
            for key, item in value.items()
            if item is not None
        }
    if isinstance(value, list | tuple):
        return list(map(jsonable, value))
    return value if isinstance(value, str | bool | int | float | None) else str(value)

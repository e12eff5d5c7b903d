"""How results read, in a terminal and in Jupyter."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import pandas as pd

Block: TypeAlias = str | pd.DataFrame
MOST_ROWS = 60
WIDTH = 110  # of a paragraph in a terminal


class Readable:
    """Gives a result its `repr` and its Jupyter view, from one list of paragraphs and tables."""

    def _blocks(self) -> Sequence[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


def blocks_of(result: Readable) -> list[Block]:
    """A result's paragraphs and tables, for a report that holds several results."""
    return list(result._blocks())


def as_text(blocks: Sequence[Block]) -> str:
    parts = []
    for block in filter(len, blocks):
        if isinstance(block, str):
            parts.append(textwrap.fill(block, WIDTH, break_on_hyphens=False))
        else:
            table = block.to_string(index=False, float_format=figure, na_rep="", max_rows=MOST_ROWS)
            parts.append(textwrap.indent(table, "  "))
    return "\n".join(parts)


def as_html(blocks: Sequence[Block], most_rows: int | None = MOST_ROWS) -> str:
    parts = []
    for block in filter(len, blocks):
        if isinstance(block, str):
            parts.append(f"<p>{html.escape(block)}</p>")
        else:
            parts.append(block.to_html(index=False, float_format=figure, na_rep="", max_rows=most_rows, border=0))
    return "\n".join(parts)


def figure(value: float) -> str:
    """Four significant digits, and no exponent on a count."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def counted(count: float, noun: str) -> str:
    """Such as "1 event" or "1,200 events"."""
    return f"1 {noun}" if count == 1 else f"{figure(count)} {noun}s"


def label(value: object) -> str:
    """A state or an outcome as text, so that 2, 2.0 and "2" are one label."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def arrow(state: str, outcome: str) -> str:
    """The name of a transition."""
    return f"{state} -> {outcome}"


def jsonable(value: object) -> object:
    """As JSON can hold it. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {_json_key(key): jsonable(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, str | bool | int | float | None):
        return value
    return str(value)


def _json_key(key: object) -> str:
    return " -> ".join(map(str, key)) if isinstance(key, tuple) else str(key)

"""What the commands print, and how they exit."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

if TYPE_CHECKING:
    import pandas as pd

    from workbench.validation.checks.check import Check

EXIT_PASSED = 0
EXIT_FAILED = 1


def show(readable: object, as_json: bool, summary: Mapping[str, object]) -> None:
    """Print the result for a person, or with --json its summary."""
    print(json.dumps(summary) if as_json else readable, flush=True)


def table_as_json(table: pd.DataFrame) -> list[dict[str, object]]:
    """An object for each row, with null for NaN, which JSON lacks."""
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15, default_handler=str))


def check_as_json(check: Check) -> dict[str, object]:
    return {
        "passed": check.passed,
        "p_value": check.p_value,
        "table": table_as_json(check.table),
        "notes": list(check.notes),
    }


def say_written(path: Path) -> None:
    print(f"Written: {path}", file=sys.stderr)


def exit_with_verdict(passed: bool) -> NoReturn:
    raise typer.Exit(EXIT_PASSED if passed else EXIT_FAILED)

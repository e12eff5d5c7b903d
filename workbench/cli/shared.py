"""What the commands have in common."""

import json
import sys
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from workbench.common.errors import InputError

Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]


def pairs(flag: str, texts: Iterable[str] | None) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"Give {flag} as NAME=VALUE, not {text!r}.")
        found[name.strip()] = value.strip()
    return found


def numbers(flag: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        raise InputError(f"{flag} needs numbers, not {text!r}.") from None


def records(table: Any) -> list[dict[str, Any]]:
    """With null for NaN, which JSON lacks."""
    return json.loads(table.to_json(orient="records", double_precision=15, default_handler=str))


def verdict(check: Any) -> dict[str, Any]:
    return {"passed": check.passed, "p_value": check.p_value, "table": records(check.table), "notes": list(check.notes)}


def show(result: Any, as_json: bool, summary: dict[str, Any]) -> None:
    print(json.dumps(summary) if as_json else result, flush=True)


def written(path: Any) -> None:
    print(f"Written: {path}", file=sys.stderr)

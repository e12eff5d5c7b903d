"""The flags that several commands have, and how the text of a flag is read."""

from collections.abc import Iterable
from typing import Annotated

import typer

from workbench.common.errors import InputError

Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]


def parse_pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """From a flag that repeats, each time as NAME=VALUE."""
    pairs = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"Give {flag} as NAME=VALUE, not {text!r}.")
        pairs[name.strip()] = value.strip()
    return pairs


def parse_numbers(flag: str, text: str) -> list[float]:
    """Numbers that are separated by commas or colons."""
    try:
        return [float(part) for part in text.replace(":", ",").split(",")]
    except ValueError:
        raise InputError(f"{flag} needs numbers, not {text!r}.") from None

"""The flags that several commands have, and how the text of a flag is read."""

from collections.abc import Iterable
from typing import Annotated

import typer

from workbench.common.errors import InputError

Seed = Annotated[int | None, typer.Option(help="Makes the result repeatable.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]

MOST_IN_A_RANGE = 10**7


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


def parse_number(flag: str, text: str) -> float:
    first, *others = parse_numbers(flag, text)
    if others:
        raise InputError(f"{flag} needs one number, not {text!r}.")
    return first


def parse_range(flag: str, text: str) -> list[float]:
    """From 0,5,10 or START:STOP:STEP."""
    values = parse_numbers(flag, text)
    if ":" not in text:
        return values
    if len(values) == 3:
        start, stop, step = values
        if step > 0 and 0 <= (stop - start) / step < MOST_IN_A_RANGE:
            steps = int((stop - start) / step + 1e-9)  # rounding must not lose STOP itself
            return [start + step * index for index in range(steps + 1)]
    raise InputError(
        f"Give {flag} as START:STOP:STEP with a positive step, and under ten million of them, not {text!r}."
    )

"""Errors and warnings, and the checks of arguments that raise them."""

import contextlib
import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

MOST_CHOICES_SHOWN = 30
LARGEST_NUMBER = 1e308
LARGEST_WHOLE = 2.0**53  # a float holds every whole number up to it


class InputError(ValueError):
    """The data, the model or an argument cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The result stands, but something about the data or the model bears on how to read it."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame = inspect.currentframe()
    depth = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("workbench.", "contextlib")):
        frame = frame.f_back
        depth += 1
    warnings.warn(message, DataWarning, stacklevel=depth)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For work that the user did not ask for by name, whose warnings would only puzzle."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


@contextlib.contextmanager
def each_warning_once() -> Iterator[list[str]]:
    """For work whose parts may raise the same doubt. Afterwards the list holds the messages."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield messages
    for one in caught:
        if one.category is not DataWarning:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
        elif str(one.message) not in messages:
            messages.append(str(one.message))
            warn(messages[-1])


def listed(items: Iterable[object], most: int = 12) -> str:
    """For a message: the first few, with names in quotes, and how many more there are."""
    shown = [repr(item) if isinstance(item, str | tuple) else str(item) for item in items]
    text = ", ".join(shown[:most])
    if len(shown) > most:
        text += f" and {len(shown) - most:,} more"
    return text


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that does not exist, with its near match."""
    choices = {str(choice).casefold(): choice for choice in known}
    near = difflib.get_close_matches(str(name).casefold(), choices, n=1)
    message = f"There is no {kind} {name!r}."
    if near:
        message += f" Did you mean {choices[near[0]]!r}?"
    if choices:
        message += f" The choices are {listed(choices.values(), MOST_CHOICES_SHOWN)}."
    return InputError(message)


def one_of(kind: str, name: object, known: Iterable[str]) -> str:
    """`name`, if it is among the `known`."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return name


def finite(what: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float within `[low, high]`."""
    number = _as_float(value)
    if not abs(number) < LARGEST_NUMBER:
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if not low <= number <= high:
        span = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{what} must be {span}, not {value}.")
    return number


def _as_float(value: object) -> float:
    """NaN for whatever is not a number that a float can hold."""
    is_duration = type(value).__name__ == "timedelta64"  # NumPy counts it among the integers
    if is_duration or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def positive(what: str, value: object) -> float:
    """`value` as a finite float above 0."""
    number = finite(what, value)
    if number <= 0:
        raise InputError(f"{what} must be positive, not {value}.")
    return number


def whole(what: str, value: object, low: int = 0) -> int:
    """`value` as an integer of at least `low`."""
    number = finite(what, value, low)
    if number > LARGEST_WHOLE or not number.is_integer():
        raise InputError(f"{what} must be a whole number, at most 2**53, not {value}.")
    return int(value) if isinstance(value, numbers.Integral) else int(number)


def as_list(values: object) -> Sequence[Any]:
    """An argument that may be one value, several, or None."""
    if values is None:
        return []
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]

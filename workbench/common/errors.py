"""Errors and warnings, and the checks of arguments that raise them."""

import contextlib
import difflib
import inspect
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any


class InputError(ValueError):
    """The data, the model or an argument cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The result stands, but something about the data or the model bears on how to read it."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("workbench."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DataWarning, stacklevel=level)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For work that the user did not ask for by name, whose warnings would only puzzle."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        yield


def listed(items: Iterable[Any], most: int = 12) -> str:
    shown = [repr(item) if isinstance(item, str | tuple) else str(item) for item in items]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def unknown(kind: str, name: Any, known: Iterable[Any]) -> InputError:
    """The error for a name that does not exist, with its near match."""
    choices = {str(choice).casefold(): choice for choice in known}
    near = difflib.get_close_matches(str(name).casefold(), choices, n=1)
    hint = f" Did you mean {choices[near[0]]!r}?" if near else ""
    rest = f" The choices are {listed(choices.values(), 30)}." if choices else ""
    return InputError(f"There is no {kind} {name!r}.{hint}{rest}")


def one_of(kind: str, name: Any, known: Iterable[str]) -> str:
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise unknown(kind, name, choices)
    return name


def finite(what: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float within `[low, high]`."""
    is_duration = type(value).__name__ == "timedelta64"  # NumPy counts it among the integers
    if is_duration or not isinstance(value, numbers.Real) or not abs(value) < 1e308:  # type: ignore[operator]
        raise InputError(f"{what} must be a finite number, not {value!r}.")
    if not low <= float(value) <= high:
        span = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{what} must be {span}, not {value}.")
    return float(value)


def positive(what: str, value: Any) -> float:
    if finite(what, value) <= 0:
        raise InputError(f"{what} must be positive, not {value}.")
    return float(value)


def whole(what: str, value: Any, low: int = 0) -> int:
    if finite(what, value, low) > 2.0**53 or not float(value).is_integer():
        raise InputError(f"{what} must be a whole number, at most 2**53, not {value}.")
    return int(value)


def as_list(values: Any) -> Sequence[Any]:
    """An argument that may be one value, several, or None."""
    if values is None:
        return []
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]

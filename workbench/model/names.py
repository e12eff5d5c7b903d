"""What a place, a transition, a parameter or a property may be called."""

import numbers
import re

from workbench.common.errors import InputError
from workbench.common.text import label

CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")  # other than tabs and line breaks


def checked_name(name: object, what: str) -> str:
    """As text, so that 2 and "2" are one name."""
    text = label(name) if isinstance(name, str | numbers.Real) else ""
    if not text or CONTROL_CHARACTER.search(text):
        raise InputError(f"The name of {what} must be text, with no control character, not {name!r}.")
    return text


def checked_names(names: object, what: str) -> tuple[str, ...]:
    """From one name or a list of them."""
    several = names if isinstance(names, list | tuple) else [names]
    return tuple(checked_name(name, what) for name in several)

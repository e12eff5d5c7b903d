"""From the documents of earlier formats to the present one. Each step keeps the meaning that the file had."""

import ast
import re
from collections.abc import Callable
from typing import Any, TypeAlias

Document: TypeAlias = dict[str, Any]  # as TOML gives it, not yet checked

CLUSTER_NOTE = re.compile(r"""Standard errors are robust to clustering by (['"].*['"])\.""")


def migrated(document: Document, version: int) -> Document:
    """Bring it from format `version` to the present one, in place."""
    for step in STEPS[version - 1 :]:
        step(document)
    return document


def _from_format_1(document: Document) -> None:
    """Format 1 had only the group's truncation, and named a fit's clusters only in a note."""
    if document.get("kind") != "fit" or not isinstance(document.get("model"), dict):
        return
    model = document["model"]
    for part in model.get("parts", []):
        if "frailty" in part:
            part["truncation"] = "group"
    for note in document.get("notes", []):
        found = CLUSTER_NOTE.fullmatch(note)
        if found:
            model["cluster"] = _unquoted(found[1])


def _unquoted(text: str) -> str:
    """It was written by `repr`. A literal is read, never run."""
    try:
        return str(ast.literal_eval(text))
    except SyntaxError:
        return text[1:-1]


STEPS: list[Callable[[Document], None]] = [_from_format_1]

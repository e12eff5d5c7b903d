"""`diff`: what was added, removed or changed between two models."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from workbench.common.errors import InputError
from workbench.common.text import Block, Readable, arrow, counted
from workbench.conversion.storage import encode_hazard
from workbench.estimation.results.fit import Fit, model_of
from workbench.hazards.base import Hazard
from workbench.model.fitted.from_fit import risk_of
from workbench.model.net.net import Net
from workbench.model.net.rules import Rule

COLUMNS = ["change", "kind", "name", "field", "before", "after"]


@dataclass(frozen=True, eq=False, repr=False)
class Difference(Readable):
    """It is false, and of length 0, where the models are the same. `table` has a row for each difference."""

    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    def _blocks(self) -> list[Block]:
        lines: list[Block] = [f"{counted(len(self), 'difference')}:" if len(self) else "The models are the same."]
        for change, kind, name, field, before, after in self.table.to_numpy():
            if change != "changed":
                lines.append(
                    f"{'+' if change == 'added' else '-'} {kind} {name!r}: "
                    f"{_shown(after if before is None else before)}"
                )
            elif _shown(before) == _shown(after):
                lines.append(f"~ {kind} {name!r}, {field}: still {_shown(after)}, but with other values")
            else:
                lines.append(f"~ {kind} {name!r}, {field}: {_shown(before)} became {_shown(after)}")
        return lines


def diff(before: Net | Fit, after: Net | Fit) -> Difference:
    """Compare two nets, or two fits, by name. The order of definition and the spacing of expressions do not count."""
    if not any(isinstance(before, kind) and isinstance(after, kind) for kind in (Net, Fit)):
        raise InputError(
            f"diff compares two nets or two fits, not a {type(before).__name__} and a {type(after).__name__}."
        )
    return Difference(pd.DataFrame(list(_rows(_catalogue(before), _catalogue(after))), columns=COLUMNS, dtype=object))


def _catalogue(model: Net | Fit) -> dict[tuple[str, str], dict[str, Any]]:
    if isinstance(model, Fit):
        fitted = model_of(model)
        column = fitted.frailty_column
        frailty = {("frailty", column): {"variance": fitted.frailty_variance}} if column else {}
        shared = {"clock": model_of(model).dataset.clock}
        return {
            ("transition", arrow(*key)): {"hazard": h, "risk": str(risk_of(model, key)), **shared}
            for key, h in model.hazards.items()
        } | frailty
    found: dict[tuple[str, str], dict[str, Any]] = {
        ("parameter", name): {"value": value} for name, value in model.parameters.items()
    }
    found |= {("place", name): {"marking": marking} for name, marking in model._places.items()}
    found |= {("assignment", name): {"value": str(value), "by": by} for name, (value, by) in model._assigned.items()}
    found |= {("transition", name): _fields(rule) for name, rule in model._rules.items()}
    if any(rule.graph for rule in model._rules.values()):  # only then does the order of places mean anything
        found["numbering", "nodes"] = {"order": [name for name, marking in model._places.items() if marking.size]}
    return found


def _fields(rule: Rule) -> dict[str, Any]:
    options = rule.options()
    if isinstance(options.get("source"), list):
        order = sorted(range(len(options["source"])), key=options["source"].__getitem__)
        options |= {
            key: [options[key][i] for i in order] for key in ("source", "target") if isinstance(options[key], list)
        }
    return {"verb": rule.verb, **options}


def _rows(before: Mapping[Any, dict[str, Any]], after: Mapping[Any, dict[str, Any]]) -> Iterator[tuple[Any, ...]]:
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if old is None or new is None:
            if key[0] != "numbering":
                yield "added" if old is None else "removed", *key, None, old, new
            continue
        for field in {**old, **new}:
            if not _same(old.get(field), new.get(field)):
                yield "changed", *key, field, old.get(field), new.get(field)


def _same(one: Any, other: Any) -> bool:
    """Hazards that would be saved alike are the same."""
    return one == other or (
        isinstance(one, Hazard) and isinstance(other, Hazard) and encode_hazard(one) == encode_hazard(other)
    )


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_shown(item)}" for key, item in value.items() if item is not None) or "none"
    return "none" if value is None else str(value)[:200]

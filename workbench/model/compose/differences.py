"""`diff`: what was added, removed or changed between two models."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import pandas as pd

from workbench.common.errors import InputError
from workbench.common.text import Block, Readable, arrow, counted
from workbench.conversion.storage import encode_hazard
from workbench.estimation.results.fit import Fit, model_of
from workbench.expressions.syntax import ONE
from workbench.hazards.base import Hazard
from workbench.model.fitted.environments import series_of_fit
from workbench.model.fitted.terms import Translator
from workbench.model.net.definition import Definition
from workbench.model.net.net import Net, definition_of
from workbench.model.net.rules import Rule
from workbench.model.terms.strata import Baselines

MOST_SHOWN = 200  # characters of one value

Fields: TypeAlias = dict[str, object]
Catalogue: TypeAlias = dict[tuple[str, str], Fields]  # all that a model says, by kind and name


class Row(NamedTuple):
    change: str  # "added", "removed" or "changed"
    kind: str
    name: str
    field: str | None  # of what was changed
    before: object
    after: object

    def line(self) -> str:
        subject = f"{self.kind} {self.name!r}"
        before, after = _shown(self.before), _shown(self.after)
        if self.change == "added":
            return f"+ {subject}: {after}"
        if self.change == "removed":
            return f"- {subject}: {before}"
        if before == after:
            return f"~ {subject}, {self.field}: still {after}, but with other values"
        return f"~ {subject}, {self.field}: {before} became {after}"


@dataclass(frozen=True, eq=False, repr=False)
class Difference(Readable):
    """It is false, and of length 0, where the models are the same. `table` has a row for each difference."""

    table: pd.DataFrame

    def __len__(self) -> int:
        return len(self.table)

    def _blocks(self) -> list[Block]:
        if not len(self):
            return ["The models are the same."]
        return [f"{counted(len(self), 'difference')}:", *(Row(*cells).line() for cells in self.table.to_numpy())]


def diff(before: Net | Fit, after: Net | Fit) -> Difference:
    """Compare two nets, or two fits, by name. The order of definition and the spacing of expressions do not count."""
    if isinstance(before, Net) and isinstance(after, Net):
        rows = _rows(_net_catalogue(definition_of(before)), _net_catalogue(definition_of(after)))
    elif isinstance(before, Fit) and isinstance(after, Fit):
        rows = _rows(_fit_catalogue(before), _fit_catalogue(after))
    else:
        raise InputError(
            f"diff compares two nets or two fits, not a {type(before).__name__} and a {type(after).__name__}."
        )
    return Difference(pd.DataFrame(list(rows), columns=list(Row._fields), dtype=object))


def _fit_catalogue(fit: Fit) -> Catalogue:
    model = model_of(fit)
    catalogue: Catalogue = {}
    translator = Translator(fit)
    for transition, hazard in fit.hazards.items():
        terms = translator.terms(fit, transition)
        rule = replace(terms.as_rule(), environment=series_of_fit(translator.columns, transition, terms))
        fields = {"hazard": hazard, "risk": str(rule.risk), "clock": model.dataset.clock}
        speed = None if rule.speed == ONE else str(rule.speed)
        catalogue["transition", arrow(*transition)] = {**fields, "speed": speed, **rule.fitted_terms()}
    if model.frailty_column:
        catalogue["frailty", model.frailty_column] = {"variance": model.frailty_variance}
    return catalogue


def _net_catalogue(definition: Definition) -> Catalogue:
    catalogue: Catalogue = {}
    for name, value in definition.parameters.items():
        catalogue["parameter", name] = {"value": value}
    for name, marking in definition.places.items():
        catalogue["place", name] = {"marking": marking}
    for name, assignment in definition.assignments.items():
        catalogue["assignment", name] = {"value": str(assignment.value), "by": assignment.by}
    for name, rule in definition.transitions.items():
        catalogue["transition", name] = _rule_fields(rule)
    if definition.contacts:  # only then does the order of places mean anything
        catalogue["numbering", "nodes"] = {"order": definition.filled_places}
    return catalogue


def _rule_fields(rule: Rule) -> Fields:
    """With its sources in alphabetical order."""
    fields = {"verb": rule.verb, **rule.options(), **rule.fitted_terms()}
    sources, targets = fields.get("source"), fields.get("target")
    if isinstance(sources, list):
        fields["source"] = sorted(sources)
        if isinstance(targets, list):
            fields["target"] = [target for _, target in sorted(zip(sources, targets))]
    return fields


def _rows(before: Catalogue, after: Catalogue) -> Iterator[Row]:
    for kind, name in {**before, **after}:
        old = before.get((kind, name))
        new = after.get((kind, name))
        if old is not None and new is not None:
            for field in {**old, **new}:
                if not _same(old.get(field), new.get(field)):
                    yield Row("changed", kind, name, field, old.get(field), new.get(field))
        elif kind != "numbering":  # it comes and goes with a contact, which has its own row
            yield Row("added" if old is None else "removed", kind, name, None, old, new)


def _same(one: object, other: object) -> bool:
    """Hazards that would be saved alike are the same."""
    if one == other:
        return True
    if isinstance(one, Baselines) and isinstance(other, Baselines):
        return (one.key, one.levels) == (other.key, other.levels) and all(map(_same, one.hazards, other.hazards))
    return isinstance(one, Hazard) and isinstance(other, Hazard) and encode_hazard(one) == encode_hazard(other)


def _shown(value: object) -> str:
    if value is None:
        return "none"
    if isinstance(value, dict):
        entries = [f"{key} {_shown(item)}" for key, item in value.items() if item is not None]
        return ", ".join(entries) or "none"
    return str(value)[:MOST_SHOWN]

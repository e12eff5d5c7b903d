"""The parts of a rule that only a fit gives it, made up and put in by hand."""

from dataclasses import replace

from workbench.expressions.syntax import parse
from workbench.model.net.net import definition_of
from workbench.model.terms.seasons import Cycle

YEAR = Cycle(3.0, 0.4, (0.9, -0.2, -1.4, 0.1, 0.6))
TIDE = Cycle(1.3, 0.0, (0.5, -0.6, -0.3, 0.4))
RECORDS = ("seasons", "speed_seasons", "environment", "strata")
EXPRESSIONS = ("never", "date")


def give_terms(net, name, **fields):
    """`fields` are those parts, and any options."""
    terms = {field: fields.pop(field) for field in RECORDS if field in fields}
    terms |= {field: parse(fields.pop(field), field) for field in EXPRESSIONS if field in fields}
    net.change(name, **fields)
    rules = definition_of(net).transitions
    rules[name] = replace(rules[name], **terms)

"""What `Net.change` does."""

from collections.abc import Mapping

import numpy as np

from workbench.common.errors import InputError, unknown, warn
from workbench.model.edits.node_names import on_tokens, warn_of_moved_names
from workbench.model.edits.replaced_tokens import warn_of_lost_ages
from workbench.model.fitted.changes import changed_rule, follow_elapsed
from workbench.model.net.definition import Definition
from workbench.model.net.markings import Marking


def apply_change(definition: Definition, name: object, options: Mapping[str, object]) -> None:
    """A place and a transition may share a name. The options then tell which is meant."""
    if not isinstance(name, str):
        raise InputError(f"change takes the name of one transition or place, not {name!r}.")
    if name in definition.aliases and name not in definition.transitions and name not in definition.places:
        name = definition.aliases[name]
        warn(f"Transition {name!r} exists once for all the patches, so it is changed for all. Call it {name!r}.")

    if name in definition.places and options.keys() <= {"tokens", "elapsed"}:
        change_place(definition, name, options)
    elif name in definition.transitions:
        change_transition(definition, name, options)
    else:
        raise unknown("transition", name, definition.transitions)


def change_place(definition: Definition, name: str, options: Mapping[str, object]) -> None:
    markings_before = list(definition.places.values())
    old = definition.places[name]
    tokens = options.get("tokens", old.size if old.properties is None else old.properties)
    new = Marking.of(name, tokens, options.get("elapsed", old.elapsed))
    definition.places[name] = new

    if "elapsed" in options and not np.array_equal(new.elapsed, old.elapsed):
        follow_elapsed(definition, name)
    if "tokens" in options:
        warn_of_lost_ages(name, old, new, definition.transitions.values())
        warn_of_moved_names(definition.contacts, markings_before, definition.places.values())


def change_transition(definition: Definition, name: str, options: Mapping[str, object]) -> None:
    if "graph" in options:
        options = {**options, "graph": on_tokens(name, options["graph"], definition)}
    definition.transitions[name] = changed_rule(name, definition.transitions[name], options)

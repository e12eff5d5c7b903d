"""Which column plays which part, and whether the parts named make one layout."""

from collections.abc import Mapping
from typing import Any

from workbench.common.errors import InputError, listed
from workbench.observations.files.sheets import Sheet

ROLES = ("state", "entry", "exit", "duration", "outcome", "event", "last_seen", "weight", "time", "survivors")
EXIT_NAMES = ("exit", "exit_time", "stop", "tstop", "end", "end_time", "time", "duration", "futime", "t")
UNUSED_BY = {
    "survivors": ("entry", "exit", "duration", "outcome", "event", "last_seen"),
    "time": ("entry", "exit", "duration", "outcome", "event", "last_seen"),
    "stages": ("state", "last_seen"),
    "events": ("exit", "duration", "outcome", "event", "last_seen"),
}


def settle_roles(
    sheet: Sheet, given: Mapping[str, Any], options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, object]]:
    """The header for each role, and the times that are given as constants. `options` has all the arguments given."""
    roles = {role: sheet.column(name).name for role, name in given.items()}
    constants = {}
    for role in ("origin", "end"):
        if isinstance(options.get(role), str) and (header := sheet.find(options[role])) is not None:
            roles[role] = header
        elif role in options:
            constants[role] = options[role]
    layout = _layout(roles, options)
    if layout is None and not roles.keys() & {"exit", "duration"}:
        roles["exit"] = _conventional_exit(sheet, roles)

    if str(constants.get("origin")) == "entry":
        del constants["origin"]
        if "entry" in roles:
            roles["origin"] = roles["entry"]
        elif layout not in ("time", "stages", "survivors"):
            raise InputError("origin='entry' counts time from entry, so name the entry column too.")
    return roles, constants


def _layout(roles: Mapping[str, Any], options: Mapping[str, Any]) -> str | None:
    ids, stages, events, visits = map(options.get, ("id", "stages", "events", "visits"))
    asked = [name for name in ("survivors" if "survivors" in roles else "time", "stages", "events") if name in options]
    if len(asked) > 1:
        raise InputError(f"{listed(asked)} describe different layouts. Give only one.")
    layout = asked[0] if asked else None
    if layout == "time" and (ids is None or "state" not in roles or visits is None):
        raise InputError(
            "time names the time of a sighting, and needs id, state, and visits=True (changes are found at visits) or "
            "visits=False (they are seen as they happen). For the end of a spell, name the column as exit. "
            "For counts of those still alive, give survivors."
        )
    if layout == "survivors" and "time" not in roles:
        raise InputError("With survivors, name as time the column that says when each count was made.")
    if {"exit", "duration"} <= roles.keys():
        raise InputError("exit and duration both say when a spell ended. Give only one.")
    if "time" not in roles and visits is not None:
        raise InputError("visits describes sightings, named by id, time and state. For spells, name last_seen.")
    if layout == "stages" and not (isinstance(stages, Mapping) and stages):
        raise InputError(f"Give stages as a dictionary from each stage to its column, not {stages!r}.")
    if layout == "stages" and not options.keys() & {"exit", "duration", "end"}:
        raise InputError("With stages, name as exit the column that says when watching ended, or give end.")
    if layout == "events" and not (
        isinstance(events, Mapping)
        and events
        and all(isinstance(p, tuple | list) and len(p) == 2 for p in events.values())
    ):
        raise InputError(f"Give events as {{event: (time column, status column)}}, not {events!r}.")
    if unused := [role for role in UNUSED_BY.get(layout or "", ()) if role in roles]:
        raise InputError(f"{listed(unused)} has no meaning together with {layout}. Leave it out.")
    return layout


def _conventional_exit(sheet: Sheet, roles: Mapping[str, Any]) -> Any:
    for name in EXIT_NAMES:
        if (header := sheet.find(name)) is not None and header != roles.get("end"):
            sheet.ledger.notes.append(f"Column {header!r} was taken as the exit.")
            return header
    raise InputError(
        f"Name as exit the column that says when each spell ended. The columns are {listed(sheet.cells.columns, 30)}."
    )

"""Which column plays which role, and whether the roles named make one layout."""

from collections.abc import Mapping
from typing import NamedTuple

from workbench.common.errors import InputError, as_list, listed
from workbench.observations.arguments import COLUMN_OR_CONSTANT, ReaderArguments
from workbench.observations.files.cells import Header
from workbench.observations.files.sheets import Sheet

CONVENTIONAL_EXITS = ("exit", "exit_time", "stop", "tstop", "end", "end_time", "time", "duration", "futime", "t")
# Each layout goes by the argument that asks for it. With none of these, a row is a spell.
ROLES_UNUSED_BY = {
    "survivors": ("entry", "exit", "duration", "outcome", "event", "last_seen"),
    "time": ("entry", "exit", "duration", "outcome", "event", "last_seen"),
    "stages": ("state", "last_seen"),
    "events": ("exit", "duration", "outcome", "event", "last_seen"),
}


class SettledRoles(NamedTuple):
    headers: dict[str, Header]  # by role
    constants: dict[str, object]  # the origin and the end, where they are times and not columns


def expected_headers(arguments: ReaderArguments) -> list[str]:
    """The names of columns that the sheet should have. The arguments have not yet been checked against a layout."""
    names = [*arguments.id_columns, *arguments.columns.values()]
    for layout in (arguments.stages, arguments.events):
        if isinstance(layout, Mapping):
            for columns in layout.values():
                names += as_list(columns)
    names += [name for name in (arguments.origin, arguments.end, arguments.rounding) if isinstance(name, str)]
    if not arguments.has_any("exit", "duration", "time"):
        names += CONVENTIONAL_EXITS
    return [str(name) for name in names]


def settle_roles(sheet: Sheet, arguments: ReaderArguments) -> SettledRoles:
    headers = {role: sheet.column(name).name for role, name in arguments.columns.items()}
    constants: dict[str, object] = {}
    for role in COLUMN_OR_CONSTANT:
        value = arguments.given.get(role)
        header = sheet.find(value) if isinstance(value, str) else None
        if header is not None:
            headers[role] = header
        elif value is not None:
            constants[role] = value
    if isinstance(arguments.rounding, str) and (header := sheet.find(arguments.rounding)) is not None:
        headers["rounding"] = header

    layout = _layout(arguments)
    _check_layout(layout, arguments)
    _check_recording(layout, arguments, headers)
    if layout is None and not arguments.has_any("exit", "duration"):
        headers["exit"] = _conventional_exit(sheet, end_header=headers.get("end"))

    if str(constants.get("origin")) == "entry":
        del constants["origin"]
        if "entry" in headers:
            headers["origin"] = headers["entry"]
        elif layout not in ("time", "stages", "survivors"):
            raise InputError("origin='entry' counts time from entry, so name the entry column too.")
    return SettledRoles(headers, constants)


def _layout(arguments: ReaderArguments) -> str | None:
    asked_for = [layout for layout in ROLES_UNUSED_BY if layout in arguments.given]
    if "survivors" in asked_for and "time" in asked_for:  # here it is the time of a count, not of a sighting
        asked_for.remove("time")
    if len(asked_for) > 1:
        raise InputError(f"{listed(asked_for)} describe different layouts. Give only one.")
    return asked_for[0] if asked_for else None


def _check_layout(layout: str | None, arguments: ReaderArguments) -> None:
    given = arguments.given.keys()
    if layout == "time" and not {"id", "state", "visits"} <= given:
        raise InputError(
            "time names the time of a sighting, and needs id, state, and visits=True (changes are found at visits) or "
            "visits=False (they are seen as they happen). For the end of a spell, name the column as exit. "
            "For counts of those still alive, give survivors."
        )
    if layout == "survivors" and "time" not in given:
        raise InputError("With survivors, name as time the column that says when each count was made.")
    if {"exit", "duration"} <= given:
        raise InputError("exit and duration both say when a spell ended. Give only one.")
    if "visits" in given and "time" not in given:
        raise InputError("visits describes sightings, named by id, time and state. For spells, name last_seen.")

    if layout == "stages":
        if not (isinstance(arguments.stages, Mapping) and arguments.stages):
            raise InputError(f"Give stages as a dictionary from each stage to its column, not {arguments.stages!r}.")
        if not arguments.has_any("exit", "duration", "end"):
            raise InputError("With stages, name as exit the column that says when watching ended, or give end.")
    if layout == "events" and not _maps_to_pairs(arguments.events):
        raise InputError(f"Give events as {{event: (time column, status column)}}, not {arguments.events!r}.")

    if layout is not None:
        unused = [role for role in ROLES_UNUSED_BY[layout] if role in given]
        if unused:
            raise InputError(f"{listed(unused)} has no meaning together with {layout}. Leave it out.")


def _check_recording(layout: str | None, arguments: ReaderArguments, headers: Mapping[str, Header]) -> None:
    given = [name for name in ("rounding", "inspected") if name in arguments.given]
    if len(given) > 1:
        raise InputError("rounding and inspected both say what a recorded time stands for. Give only one.")
    if given and layout == "time" and arguments.visits:
        raise InputError(
            f"{given[0]} has no meaning together with visits=True, where each change already lies between two "
            "sightings. Leave it out, or give visits=False."
        )
    if given and layout == "survivors" and (arguments.visits is None or arguments.visits):
        raise InputError(
            f"{given[0]} has no meaning together with survivors, where each death already lies between two counts. "
            "Leave it out, or give visits=False."
        )
    if layout == "survivors" and "rounding" in headers:
        raise InputError("With survivors, rounding must be one number, since a row is a count and not an event.")


def _maps_to_pairs(events: object) -> bool:
    if not (isinstance(events, Mapping) and events):
        return False
    return all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in events.values())


def _conventional_exit(sheet: Sheet, end_header: Header | None) -> Header:
    for name in CONVENTIONAL_EXITS:
        header = sheet.find(name)
        if header is not None and header != end_header:
            sheet.ledger.notes.append(f"Column {header!r} was taken as the exit.")
            return header
    raise InputError(
        f"Name as exit the column that says when each spell ended. The columns are {listed(sheet.cells.columns, 30)}."
    )

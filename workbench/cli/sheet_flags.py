"""The flags of `fit` and `roundtrip` that stand for the arguments of `read_observations` and of `wb.fit`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import workbench as wb
from workbench.cli.flags import parse_numbers, parse_pairs
from workbench.common.errors import InputError

Text = str | None
Repeated = list[str] | None


class Flag(NamedTuple):
    annotation: object  # the type, from which Typer knows how to read it
    help: str


READER_FLAGS: dict[str, Flag] = {
    "id": Flag(Repeated, "Column of individuals. Repeat it if several columns make the id."),
    "state": Flag(Text, "Column of the state stayed in."),
    "entry": Flag(Text, "Column of when watching began."),
    "exit": Flag(Text, "Column of when the spell ended, or was found ended."),
    "duration": Flag(Text, "Column of the time watched, in place of --exit."),
    "end": Flag(Text, "When the study ended: a column, a number or a date. Rows with no exit and no fate end then."),
    "outcome": Flag(Text, "Column of the cause or the next state."),
    "event": Flag(Text, "Column that is 1 for an event and 0 if censored."),
    "censored": Flag(Repeated, "An outcome that only means watching ended. Repeats."),
    "last_seen": Flag(Text, "Column of the last visit before the event."),
    "rounding": Flag(Text, "The unit to which event times were rounded: a number or a column."),
    "inspected": Flag(Repeated, "The times or dates on which the study looked, separated by commas. Repeats."),
    "origin": Flag(Text, "Time zero: a column, a number, a date, or 'entry'."),
    "weight": Flag(Text, "Column of counts."),
    "clock": Flag(Text, "'reset' (default), 'forward', or 'spell' for repeated bouts."),
    "strict": Flag(bool, "Refuse the sheet if any row cannot be used."),
    "fates": Flag(Repeated, "OLD=NEW renames or pools a fate. Repeats."),
    "stages": Flag(Repeated, "STAGE=COLUMN, for a row per individual. Repeats, in order."),
    "events": Flag(Repeated, "EVENT=TIME,STATUS names an event's two columns. Repeats."),
    "time": Flag(Text, "Column of the time of a sighting."),
    "survivors": Flag(Text, "Column of how many of the cohort --id were still alive at --time."),
    "visits": Flag(bool | None, "Whether sightings are visits, between which changes go unseen."),
    "final": Flag(Repeated, "A state that is never left. Repeats."),
    "unit": Flag(Text, "The unit of time."),
    "year_starts": Flag(Text, "A day such as 06-01, for a recurring year."),
    "period": Flag(float | None, "The length of a cycle, such as 365, in which numeric times are positions."),
    "dates": Flag(Text, "day_first, month_first, year_first or excel."),
    "decimal": Flag(Text, "The decimal mark."),
    "encoding": Flag(Text, "The text encoding."),
    "sheet": Flag(Text, "The sheet of a workbook."),
}

FIT_FLAGS: dict[str, Flag] = {
    "family": Flag(Repeated, "A family, or 'STATE -> OUTCOME=FAMILY' for one transition. Repeats. Default: auto."),
    "covariates": Flag(Repeated, "Columns that act by proportional hazards, separated by commas. Repeats."),
    "formula": Flag(Repeated, "Effects on the log hazard, as 'sex + s(mass)', or 'STATE -> OUTCOME=FORMULA'. Repeats."),
    "accelerated": Flag(Repeated, "A formula for the log of the clock's speed, given as --formula is."),
    "incomplete_formula": Flag(Repeated, "A formula for the log odds of never firing, given as --formula is."),
    "strata": Flag(Text, "Column whose levels each have a baseline of their own."),
    "environment": Flag(Path | None, "A file with a column 'time', and others that formulas may read."),
    "frailty": Flag(Text, "Column of groups that share a frailty."),
    "truncation": Flag(Text, "For a frailty under late entry: 'member' (default) or 'group'."),
    "incomplete": Flag(bool, "Some may never have the event."),
    "form": Flag(Text, "'hazard' (default) or 'holding'."),
    "cluster": Flag(Text, "Column of clusters, for robust errors."),
    "knots": Flag(Text, "Knots of a flexible family, separated by commas."),
    "tail": Flag(Text, "Past the data, an empirical hazard is 'constant' (default) or 'never' fires."),
}


def reads_a_sheet(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a file and the flags above, in place of its first two parameters.

    Those two then get the observations, and the keyword arguments for the fit.
    """

    @functools.wraps(command)
    def with_sheet(file: Path, **flags: object) -> None:
        reader_flags = {name: flags.pop(name) for name in READER_FLAGS}
        fit_flags = {name: flags.pop(name) for name in FIT_FLAGS}
        obs = _read(file, reader_flags)
        command(obs, _fit_options(obs, fit_flags), **flags)

    # Typer finds a command's flags in its signature.
    _obs, _options, *own = inspect.signature(command).parameters.values()
    parameters = [
        _keyword("file", Annotated[Path, typer.Argument(help="CSV, TSV, text or a workbook.")]),
        *(_as_parameter(name, flag) for name, flag in (READER_FLAGS | FIT_FLAGS).items()),
        *(_keyword(parameter.name, parameter.annotation, parameter.default) for parameter in own),
    ]
    with_sheet.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_sheet.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_sheet


def _as_parameter(name: str, flag: Flag) -> inspect.Parameter:
    if flag.annotation is bool:  # spelt out, or Typer would add a --no- form
        return _keyword(name, Annotated[bool, typer.Option(f"--{name}", help=flag.help)], default=False)
    return _keyword(name, Annotated[flag.annotation, typer.Option(help=flag.help)], default=None)


def _keyword(name: str, annotation: object, default: object = inspect.Parameter.empty) -> inspect.Parameter:
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def _read(file: Path, flags: Mapping[str, Any]) -> wb.Observations:
    arguments = {name: value for name, value in flags.items() if value not in (None, [])}
    for name in ("fates", "stages", "events"):
        if name in arguments:
            arguments[name] = parse_pairs(f"--{name}", arguments[name])
    if "events" in arguments:
        arguments["events"] = {event: tuple(columns.split(",")) for event, columns in arguments["events"].items()}
    if "inspected" in arguments and arguments.get("decimal") != ",":  # there a comma is part of a number
        arguments["inspected"] = [time.strip() for text in arguments["inspected"] for time in text.split(",")]
    return wb.read_observations(file, **arguments)


def _fit_options(obs: wb.Observations, flags: Mapping[str, Any]) -> dict[str, object]:
    options = {name: value for name, value in flags.items() if value}
    if "covariates" in options:
        options["covariates"] = _covariates(obs, options["covariates"])
    if "knots" in options:
        options["knots"] = parse_numbers("--knots", options["knots"])
    if "family" in options:
        options["family"] = _families(obs, options["family"])
    for name in ("formula", "accelerated"):
        if name in options:
            options[name] = _formulas(obs, f"--{name}", options[name], default=None)
    if texts := options.pop("incomplete_formula", None):
        options["incomplete"] = _formulas(obs, "--incomplete-formula", texts, default=flags["incomplete"])
    return options


def _formulas(obs: wb.Observations, flag: str, texts: list[str], default: bool | None) -> object:
    """One formula for all transitions, and others in its place for those that are named."""
    for_all = []
    for_one: dict[object, object] = {}
    for text in texts:
        transition, equals, formula = text.partition("=")
        if equals and "->" in transition:
            for_one[transition] = formula
        else:
            for_all.append(text)
    if len(for_all) > 1:
        raise InputError(f"{flag} is given twice for all transitions. Join its terms with +.")

    shared = for_all[0] if for_all else default
    return dict.fromkeys(obs.transitions, shared) | for_one if for_one else shared


def _covariates(obs: wb.Observations, texts: list[str]) -> list[str]:
    """Commas separate names, unless the whole text is a column's."""
    from workbench.observations.observations import dataset_of

    names = []
    for text in texts:
        names += [text] if text in dataset_of(obs).covariates else text.split(",")
    return [name.strip() for name in names]


def _families(obs: wb.Observations, texts: list[str]) -> str | list[str] | dict[object, str | list[str]]:
    """One family, several to choose among, or those of each transition."""
    for_all = [text for text in texts if "=" not in text] or ["auto"]
    for_one = [text.rsplit("=", 1) for text in texts if "=" in text]
    if not for_one:
        return for_all[0] if len(for_all) == 1 else for_all

    by_transition: dict[object, str | list[str]] = dict.fromkeys(obs.transitions, for_all)
    for transition, family in for_one:
        by_transition[transition] = family
    return by_transition

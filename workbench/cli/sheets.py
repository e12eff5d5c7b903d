"""The commands that read a field sheet."""

import functools
import inspect
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import workbench as wb
from workbench.cli.shared import AsJson, Seed, numbers, pairs, records, show, verdict, written

Text = str | None
Several = list[str] | None
READER: dict[str, tuple[Any, str]] = {
    "id": (Several, "Column of individuals. Repeat it if several columns make the id."),
    "state": (Text, "Column of the state stayed in."),
    "entry": (Text, "Column of when watching began."),
    "exit": (Text, "Column of when the spell ended, or was found ended."),
    "duration": (Text, "Column of the time watched, in place of --exit."),
    "end": (Text, "When the study ended: a column, a number or a date. Rows with no exit and no fate end then."),
    "outcome": (Text, "Column of the cause or the next state."),
    "event": (Text, "Column that is 1 for an event and 0 if censored."),
    "censored": (Several, "An outcome that only means watching ended. Repeats."),
    "last_seen": (Text, "Column of the last visit before the event."),
    "origin": (Text, "Time zero: a column, a number, a date, or 'entry'."),
    "weight": (Text, "Column of counts."),
    "clock": (Text, "'reset' (default), 'forward', or 'spell' for repeated bouts."),
    "strict": (bool, "Refuse the sheet if any row cannot be used."),
    "fates": (Several, "OLD=NEW renames or pools a fate. Repeats."),
    "stages": (Several, "STAGE=COLUMN, for a row per individual. Repeats, in order."),
    "events": (Several, "EVENT=TIME,STATUS names an event's two columns. Repeats."),
    "time": (Text, "Column of the time of a sighting."),
    "survivors": (Text, "Column of how many of the cohort --id were still alive at --time."),
    "visits": (bool | None, "Whether sightings are visits, between which changes go unseen."),
    "final": (Several, "A state that is never left. Repeats."),
    "unit": (Text, "The unit of time."),
    "year_starts": (Text, "A day such as 06-01, for a recurring year."),
    "period": (float | None, "The length of a cycle, such as 365, in which numeric times are positions."),
    "dates": (Text, "day_first, month_first, year_first or excel."),
    "decimal": (Text, "The decimal mark."),
    "encoding": (Text, "The text encoding."),
    "sheet": (Text, "The sheet of a workbook."),
}
FIT: dict[str, tuple[Any, str]] = {
    "family": (Several, "A family, or 'STATE -> OUTCOME=FAMILY' for one transition. Repeats. Default: auto."),
    "covariates": (Several, "Columns that act by proportional hazards, separated by commas. Repeats."),
    "frailty": (Text, "Column of groups that share a frailty."),
    "truncation": (Text, "For a frailty under late entry: 'member' (default) or 'group'."),
    "incomplete": (bool, "Some may never have the event."),
    "form": (Text, "'hazard' (default) or 'holding'."),
    "cluster": (Text, "Column of clusters, for robust errors."),
    "knots": (Text, "Knots of a flexible family, separated by commas."),
    "tail": (Text, "Past the data, an empirical hazard is 'constant' (default) or 'never' fires."),
}


def reads_a_sheet(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's and the fit's flags, and call it with the observations and the fit's options."""

    @functools.wraps(command)
    def with_sheet(file: Path, **flags: Any) -> None:
        reading, fitting = (
            {name: value for name in table if (value := flags.pop(name)) not in (None, [])} for table in (READER, FIT)
        )
        reading |= {
            name: pairs(f"--{name}", reading[name]) for name in ("fates", "stages", "events") if name in reading
        }
        if "events" in reading:
            reading["events"] = {name: tuple(columns.split(",")) for name, columns in reading["events"].items()}
        obs = wb.read_observations(file, **reading)
        command(obs, _fit_options(obs, {name: value for name, value in fitting.items() if value}), **flags)

    keyword = inspect.Parameter.KEYWORD_ONLY
    file = inspect.Parameter(
        "file", keyword, annotation=Annotated[Path, typer.Argument(help="CSV, TSV, text or a workbook.")]
    )
    flags = [
        inspect.Parameter(
            name,
            keyword,
            default=False if kind is bool else None,
            annotation=Annotated[kind, typer.Option(*["--" + name] * (kind is bool), help=text)],
        )
        for name, (kind, text) in (READER | FIT).items()
    ]
    own = [parameter.replace(kind=keyword) for parameter in list(inspect.signature(command).parameters.values())[2:]]
    with_sheet.__signature__ = inspect.Signature([file, *flags, *own])  # type: ignore[attr-defined]
    with_sheet.__annotations__ = {parameter.name: parameter.annotation for parameter in (file, *flags, *own)}
    return with_sheet


def _fit_options(obs: Any, options: dict[str, Any]) -> dict[str, Any]:
    from workbench.observations.observations import dataset_of  # here, so that --help loads no pandas

    if "covariates" in options:
        options["covariates"] = [
            name.strip()
            for text in options["covariates"]
            for name in ([text] if text in dataset_of(obs).covariates else text.split(","))
        ]
    if "knots" in options:
        options["knots"] = numbers("--knots", options["knots"])
    if "family" in options:
        general = [text for text in options["family"] if "=" not in text] or ["auto"]
        own = dict(text.rsplit("=", 1) for text in options["family"] if "=" in text)
        options["family"] = (
            dict.fromkeys(obs.transitions, general) | own if own else general[0] if len(general) == 1 else general
        )
    return options


@reads_a_sheet
def roundtrip(
    obs: Any,
    options: dict[str, Any],
    model: Annotated[Path | None, typer.Option(help="A saved fit to check, in place of fitting.")] = None,
    by: Annotated[Text, typer.Option(help="Column of groups to check one by one.")] = None,
    tolerance: Annotated[float, typer.Option(help="A gap in probability that is too small to matter.")] = 0.0,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the report, figures, tables and model.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a sheet, simulate the fit, and check that the two agree."""
    trip = wb.roundtrip(obs, wb.load(model) if model else None, seed=seed, by=by, tolerance=tolerance, **options)
    _report(trip, out, as_json)
    raise typer.Exit(0 if trip.passed else 1)


@reads_a_sheet
def fit(
    obs: Any,
    options: dict[str, Any],
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for model.toml, the parameters and a figure.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a hazard to each transition of a sheet."""
    from workbench.common import style
    from workbench.common.files import as_csv
    from workbench.common.folders import saved_files, write_folder

    fitted = wb.fit(obs, **options)
    scores = {
        name: value if math.isfinite(value := getattr(fitted, name)) else None for name in ("log_likelihood", "aic")
    }
    show(
        f"{obs!r}\n\n{fitted!r}",
        as_json,
        {**_counts(obs), **scores, "summary": records(fitted.summary), "notes": list(fitted.notes)},
    )
    if out:
        write_folder(
            out,
            {
                **saved_files(fitted),
                "parameters.csv": as_csv(fitted.summary),
                "fit.png": style.rendered(fitted.plot(), "png"),
            },
        )
        written(out / "model.toml")


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("demo-output"),
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Run the round trip on real data that ship with the package."""
    early, term = [8, 12, 16, 24], [24, 32, 36, 38, 40]
    obs = wb.examples.pregnancies()
    knots = {key: term if key[1] == "live birth" else early for key in obs.transitions}
    _report(wb.roundtrip(obs, family="spline", knots=knots, seed=seed), out, as_json)


def _counts(obs: Any) -> dict[str, int]:
    return {"spells": len(obs), "excluded": len(obs.excluded)}


def _report(trip: Any, out: Path | None, as_json: bool) -> None:
    checks = {"simulation": verdict(trip.simulation), "data": verdict(trip.data)}
    show(trip, as_json, {"passed": trip.passed, **_counts(trip.observations), "seed": trip.seed, **checks})
    if out:
        trip.save(out)
        written(out / "report.html")

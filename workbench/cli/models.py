"""The commands that read a model file."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import workbench as wb
from workbench.cli.flags import AsJson, Seed, parse_numbers, parse_pairs, parse_range
from workbench.cli.output import check_as_json, exit_with_verdict, say_written, show, table_as_json
from workbench.common.errors import InputError, one_of

if TYPE_CHECKING:
    import pandas as pd

    from workbench.common.arrays import Array
    from workbench.simulation.ensemble import Ensemble

ModelFile = Annotated[Path, typer.Argument(help="A net or a fit as TOML, or an SBML file.")]

TIMES_UP_TO_UNTIL = 101
DRAWING_FORMATS = ("png", "pdf", "svg", "dot")


def simulate(
    model: ModelFile,
    until: Annotated[
        float | None, typer.Option(help="The end of each run; counts are kept at 101 times up to it.")
    ] = None,
    times: Annotated[str | None, typer.Option(help="When to keep counts: 0,5,10 or START:STOP:STEP.")] = None,
    runs: Annotated[int, typer.Option(help="How many. With one, its events are kept too.")] = 1,
    parameter: Annotated[
        list[str] | None,
        typer.Option("--parameter", "--parameters", help="NAME=VALUE, or NAME=1,2,3 to sweep. Repeats."),
    ] = None,
    individuals: Annotated[
        int | None, typer.Option(help="How many follow a fit. Default: as many as were observed.")
    ] = None,
    start: Annotated[str | None, typer.Option(help="The state in which they start. Default: as observed.")] = None,
    date: Annotated[
        str | None, typer.Option(help="The date of time 0, for a fit's seasons. Default: each one's own in the sheet.")
    ] = None,
    environment: Annotated[
        Path | None, typer.Option(help="A file that replaces a fit's environment. Default: the fitted one.")
    ] = None,
    seed: Seed = None,
    workers: Annotated[int | None, typer.Option(help="Threads. Default: one for each core.")] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the tables and the figure.")] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a model, and print the mean counts."""
    import numpy as np

    from workbench.common.text import as_text

    parameters = _parameters(parameter or [])
    if seed is None:  # drawn here, so that it can be shown
        seed = int(np.random.default_rng().integers(2**31))
    is_a_sweep = any(isinstance(value, list) for value in parameters.values())
    keeps_events = out is not None and runs == 1 and not is_a_sweep

    net = _as_net(_open(model), individuals, start, date, environment)
    summary = _events_of if keeps_events else None
    ensemble = wb.ensemble(net, runs, _times(until, times), seed, parameters, workers, summary=summary)

    mean = ensemble.mean().reset_index(allow_duplicates=True)
    mean_as_json = table_as_json(mean.loc[:, ~mean.columns.duplicated()]) if as_json else None
    text = as_text([f"Mean counts; runs {runs:,}, seed {seed}.", mean])
    show(text, as_json, {"runs": runs, "seed": seed, "mean": mean_as_json})
    if out:
        _save_runs(ensemble, mean, out, keeps_events)


def _parameters(texts: list[str]) -> dict[str, float | list[float]]:
    """A parameter with several values is swept."""
    parameters: dict[str, float | list[float]] = {}
    for name, text in parse_pairs("--parameter", texts).items():
        values = parse_numbers("--parameter", text)
        parameters[name] = values if len(values) > 1 else values[0]
    return parameters


def _times(until: float | None, times: str | None) -> "Array | list[float]":
    import numpy as np

    if times is None and until is not None and 0 < until < math.inf:
        return np.linspace(0, until, TIMES_UP_TO_UNTIL)
    if times is None or until is not None:
        raise InputError("Say how long to run, with either a positive --until or --times.")
    return parse_range("--times", times)


def _events_of(run: "wb.Run") -> "dict[str, pd.DataFrame]":
    return {"events": run.events}


def _save_runs(ensemble: "Ensemble", mean: "pd.DataFrame", folder: Path, with_events: bool) -> None:
    from workbench.common import style
    from workbench.common.files import as_csv
    from workbench.common.folders import write_folder

    files = {"counts.csv": as_csv(ensemble.counts.reset_index(allow_duplicates=True)), "mean.csv": as_csv(mean)}
    if with_events:
        files["events.csv"] = as_csv(ensemble.summaries["events"].iloc[0])
    files["counts.png"] = style.rendered(ensemble.plot().figure, "png")
    write_folder(folder, files, ["events.csv"])  # an earlier run's events are removed
    say_written(folder)


def check(
    model: ModelFile,
    until: Annotated[float | None, typer.Option(help="Also simulate to this time, and test every hazard.")] = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Look for faults in a model, such as transitions that can never fire."""
    net = _as_net(_open(model))
    findings = net.check()
    passed = not findings
    lines = list(findings) or ["No fault was found in the model's structure."]

    simulation = None
    if until is not None:
        hazard_check = wb.check_hazards(wb.simulate(net, until, seed))
        passed = passed and hazard_check.passed
        lines.append(repr(hazard_check))
        simulation = check_as_json(hazard_check)

    show("\n".join(lines), as_json, {"passed": passed, "findings": findings, "simulation": simulation})
    exit_with_verdict(passed)


def draw(
    model: ModelFile,
    out: Annotated[
        Path | None, typer.Option(help="A .png, .pdf, .svg or .dot file, or a folder. Default: print DOT.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Draw a net, or a fit as compartments."""
    from workbench.common.folders import write_folder

    if out is None:
        dot = _as_net(_open(model)).to_dot()
        show(dot, as_json, {"dot": dot})
        return

    if out.is_dir() or not out.suffix:
        out = out / "model.png"
    file_format = one_of("kind of drawing", out.suffix[1:].lower(), DRAWING_FORMATS)
    write_folder(out.parent, {out.name: _drawing(_open(model), file_format)})
    show(out, as_json, {"written": str(out)})


def _drawing(model: "wb.Net | wb.Fit", file_format: str) -> bytes:
    from workbench.common import style

    if file_format == "dot":
        return _as_net(model).to_dot().encode()
    figure = model.plot() if isinstance(model, wb.Net) else model.diagram()
    return style.rendered(figure, file_format)


def diff(before: ModelFile, after: ModelFile, as_json: AsJson = False) -> None:
    """Compare two models. It exits 1 if they differ."""
    differences = wb.diff(_open(before), _open(after))
    are_alike = not differences
    as_texts = differences.table.map(lambda cell: cell if cell is None else str(cell))
    show(differences, as_json, {"passed": are_alike, "differences": table_as_json(as_texts)})
    exit_with_verdict(are_alike)


def _open(path: Path) -> "wb.Net | wb.Fit":
    return wb.read_sbml(path) if path.suffix.lower() in (".xml", ".sbml") else wb.load(path)


def _as_net(
    model: "wb.Net | wb.Fit",
    individuals: int | None = None,
    start: str | None = None,
    date: str | None = None,
    environment: Path | None = None,
) -> "wb.Net":
    if not isinstance(model, wb.Net):
        return wb.Net.from_fit(model, individuals, start=start, date=date, environment=environment)
    if individuals is not None or start is not None:
        raise InputError("--individuals and --start are for a fit. A net has its own tokens.")
    if date is not None or environment is not None:
        raise InputError("--date and --environment are for a fit. A net keeps those that it was made with.")
    return model

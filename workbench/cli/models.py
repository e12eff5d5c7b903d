"""The commands that read a model file."""

from pathlib import Path
from typing import Annotated, Any

import typer

import workbench as wb
from workbench.cli.shared import AsJson, Seed, numbers, pairs, records, show, verdict, written
from workbench.common.errors import InputError, one_of

Model = Annotated[Path, typer.Argument(help="A net or a fit as TOML, or an SBML file.")]


def _opened(path: Path) -> Any:
    return wb.read_sbml(path) if path.suffix.lower() in (".xml", ".sbml") else wb.load(path)


def _net(path: Path, individuals: int | None = None, start: str | None = None) -> Any:
    model = _opened(path)
    if (individuals, start) != (None, None) and isinstance(model, wb.Net):
        raise InputError("--individuals and --start are for a fit. A net has its own tokens.")
    return model if isinstance(model, wb.Net) else wb.Net.from_fit(model, individuals, start=start)


def simulate(
    model: Model,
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
    seed: Seed = None,
    workers: Annotated[int | None, typer.Option(help="Threads. Default: one for each core.")] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the tables and the figure.")] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a model, and print the mean counts."""
    import numpy as np

    from workbench.common import style
    from workbench.common.files import as_csv
    from workbench.common.folders import write_folder
    from workbench.common.text import as_text

    values = {
        name: found if len(found := numbers("--parameter", text)) > 1 else found[0]
        for name, text in pairs("--parameter", parameter).items()
    }
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
    single = bool(out) and runs == 1 and not any(isinstance(value, list) for value in values.values())
    summary = (lambda run: {"events": run.events}) if single else None
    result = wb.ensemble(
        _net(model, individuals, start), runs, _times(until, times), seed, values, workers, summary=summary
    )
    mean = result.mean().reset_index(allow_duplicates=True)
    means = records(mean.loc[:, ~mean.columns.duplicated()]) if as_json else None
    show(
        as_text([f"Mean counts; runs {runs:,}, seed {seed}.", mean]),
        as_json,
        {"runs": runs, "seed": seed, "mean": means},
    )
    if out:
        tables = {"counts": result.counts.reset_index(allow_duplicates=True), "mean": mean} | (
            dict(result.summaries.iloc[0]) if single else {}
        )
        write_folder(
            out,
            {f"{name}.csv": as_csv(table) for name, table in tables.items()}
            | {"counts.png": style.rendered(result.plot().figure, "png")},
            ["events.csv"],
        )
        written(out)


def _times(until: float | None, times: str | None) -> Any:
    import numpy as np

    if (until is None) == (times is None) or (until is not None and not 0 < until < np.inf):
        raise InputError("Say how long to run, with either a positive --until or --times.")
    if times is None:
        return np.linspace(0, until or 0, 101)
    values = numbers("--times", times)
    if ":" not in times:
        return values
    if len(values) != 3 or not (values[2] > 0 and 0 <= (values[1] - values[0]) / values[2] < 1e7):
        raise InputError(
            f"Give --times as START:STOP:STEP with a positive step, and under ten million of them, not {times!r}."
        )
    return values[0] + values[2] * np.arange(int((values[1] - values[0]) / values[2] + 1e-9) + 1)


def check(
    model: Model,
    until: Annotated[float | None, typer.Option(help="Also simulate to this time, and test every hazard.")] = None,
    seed: Seed = None,
    as_json: AsJson = False,
) -> None:
    """Look for faults in a model, such as transitions that can never fire."""
    net = _net(model)
    doubts = net.check()
    tested = None if until is None else wb.check_hazards(wb.simulate(net, until, seed))
    passed = not doubts and (tested is None or tested.passed)
    lines = [*(doubts or ["No fault was found in the model's structure."]), *([] if tested is None else [repr(tested)])]
    show(
        "\n".join(lines),
        as_json,
        {"passed": passed, "findings": doubts, "simulation": None if tested is None else verdict(tested)},
    )
    raise typer.Exit(0 if passed else 1)


def draw(
    model: Model,
    out: Annotated[
        Path | None, typer.Option(help="A .png, .pdf, .svg or .dot file, or a folder. Default: print DOT.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Draw a net, or a fit as compartments."""
    from workbench.common import style
    from workbench.common.folders import write_folder

    if out is None:
        text = _net(model).to_dot()
        return show(text, as_json, {"dot": text})
    out = out if out.suffix and not out.is_dir() else out / "model.png"
    form, opened = one_of("kind of drawing", out.suffix[1:].lower(), ["png", "pdf", "svg", "dot"]), _opened(model)
    content = (
        _net(model).to_dot().encode()
        if form == "dot"
        else style.rendered(opened.plot() if isinstance(opened, wb.Net) else opened.diagram(), form)
    )
    write_folder(out.parent, {out.name: content})
    return show(out, as_json, {"written": str(out)})


def diff(before: Model, after: Model, as_json: AsJson = False) -> None:
    """Compare two models. It exits 1 if they differ."""
    found = wb.diff(_opened(before), _opened(after))
    show(
        found,
        as_json,
        {
            "passed": not found,
            "differences": records(found.table.map(lambda cell: cell if cell is None else str(cell))),
        },
    )
    raise typer.Exit(1 if found else 0)

"""The commands that read a field sheet."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import workbench as wb
from workbench.cli.flags import AsJson, Seed
from workbench.cli.output import check_as_json, exit_with_verdict, say_written, show, table_as_json
from workbench.cli.sheet_flags import reads_a_sheet

if TYPE_CHECKING:
    from workbench.validation.roundtrip import RoundTrip


@reads_a_sheet
def roundtrip(
    obs: "wb.Observations",
    fit_options: dict[str, Any],
    model: Annotated[Path | None, typer.Option(help="A saved fit to check, in place of fitting.")] = None,
    by: Annotated[str | None, typer.Option(help="Column of groups to check one by one.")] = None,
    tolerance: Annotated[float, typer.Option(help="A gap in probability that is too small to matter.")] = 0.0,
    seed: Seed = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the report, figures, tables and model.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a sheet, simulate the fit, and check that the two agree."""
    saved_fit = wb.load(model) if model else None
    trip = wb.roundtrip(obs, saved_fit, seed=seed, by=by, tolerance=tolerance, **fit_options)
    _report(trip, out, as_json)
    exit_with_verdict(trip.passed)


@reads_a_sheet
def fit(
    obs: "wb.Observations",
    fit_options: dict[str, Any],
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,  # unused: so that roundtrip's flags serve here too
    out: Annotated[Path | None, typer.Option(help="Folder for model.toml, the parameters and figures.")] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a hazard to each transition of a sheet."""
    from workbench.common import style
    from workbench.common.files import as_csv
    from workbench.common.folders import saved_files, write_folder
    from workbench.estimation.results.fit import model_of

    fitted = wb.fit(obs, **fit_options)
    summary = {
        **_sizes(obs),
        "log_likelihood": _finite_or_none(fitted.log_likelihood),
        "aic": _finite_or_none(fitted.aic),
        "summary": table_as_json(fitted.summary),
        "notes": list(fitted.notes),
    }
    show(f"{obs!r}\n\n{fitted!r}", as_json, summary)

    if out:
        files = saved_files(fitted)
        files["parameters.csv"] = as_csv(fitted.summary)
        files["fit.png"] = style.rendered(fitted.plot(), "png")
        if model_of(fitted).parameters.smoothing:
            files["effects.png"] = style.rendered(fitted.plot_effects(), "png")
        write_folder(out, files)
        say_written(out / "model.toml")


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("demo-output"),
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Run the round trip on real data that ship with the package."""
    obs = wb.examples.pregnancies()
    early_weeks = [8, 12, 16, 24]
    late_weeks = [24, 32, 36, 38, 40]
    knots = {
        (state, outcome): late_weeks if outcome == "live birth" else early_weeks for state, outcome in obs.transitions
    }
    _report(wb.roundtrip(obs, family="spline", knots=knots, seed=seed), out, as_json)


def _report(trip: "RoundTrip", out: Path | None, as_json: bool) -> None:
    summary = {
        "passed": trip.passed,
        **_sizes(trip.observations),
        "seed": trip.seed,
        "simulation": check_as_json(trip.simulation),
        "data": check_as_json(trip.data),
    }
    show(trip, as_json, summary)

    if out:
        trip.save(out)
        say_written(out / "report.html")


def _sizes(obs: "wb.Observations") -> dict[str, int]:
    return {"spells": len(obs), "excluded": len(obs.excluded)}


def _finite_or_none(value: float) -> float | None:
    """JSON has neither NaN nor infinity."""
    return value if math.isfinite(value) else None

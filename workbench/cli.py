"""The command line. It exits 0 on a pass, 1 on a failed check and 2 on bad input."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import workbench as wb

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


@app.command("fit")
@app.command()
def roundtrip(
    context: typer.Context,
    file: Path,
    id: str | None = None,
    state: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    outcome: str | None = None,
    event: str | None = None,
    censored: list[str] | None = None,
    origin: str | None = None,
    weight: str | None = None,
    clock: str = "reset",
    strict: bool = False,
    family: str = "auto",
    seed: int | None = None,
    out: Path | None = None,
    as_json: Annotated[bool, typer.Option("--json")] = False,
) -> None:
    """Fit a sheet; `roundtrip` also simulates the fit and checks that the two agree."""
    roles: dict[str, Any] = {"id": id, "state": state, "entry": entry, "exit": exit, "outcome": outcome}
    roles |= {"event": event, "censored": censored or (), "origin": origin, "weight": weight}
    obs = wb.read_observations(file, **roles, clock=clock, strict=strict)
    if context.info_name == "fit":
        print(wb.fit(obs, family))
        return
    trip = wb.roundtrip(obs, family=family, seed=seed)
    checks = {"simulation": trip.simulation, "data": trip.data}
    verdicts = {name: {"passed": check.passed, "p_value": check.p_value} for name, check in checks.items()}
    print(json.dumps({"passed": trip.passed, "spells": len(obs), **verdicts}) if as_json else trip)
    if out:
        trip.save(out)
    raise typer.Exit(0 if trip.passed else 1)


@app.command()
def demo(out: Path = Path("demo-output")) -> None:
    """Run the round trip on shipped data."""
    from workbench.examples import pregnancies

    trip = wb.roundtrip(pregnancies(), seed=1)
    print(trip)
    trip.save(out)


def main() -> None:
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    try:
        app()
    except wb.InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)

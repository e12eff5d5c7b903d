"""The command that asks a saved fit."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import workbench as wb
from workbench.cli.flags import AsJson, parse_number, parse_pairs, parse_range
from workbench.cli.output import say_written, show, table_as_json
from workbench.common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from workbench.estimation.results.answers.prediction import Prediction

RANGE_OF_DATES = re.compile(r"(\d{4}-\d\d-\d\d):(\d{4}-\d\d-\d\d):([1-9]\d{0,4})")


def predict(
    model: Annotated[Path, typer.Argument(help="A saved fit, such as the model.toml that fit writes.")],
    what: Annotated[
        str, typer.Option(help="survival, incidence, hazard, cumulative_hazard, occupancy, median or mean.")
    ] = "survival",
    times: Annotated[str | None, typer.Option(help="0,5,10 or START:STOP:STEP. Default: those watched.")] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(help="NAME=A,B or NAME=START:STOP:STEP. Repeats, and the lists are crossed. Or a file of rows."),
    ] = None,
    step: Annotated[float | None, typer.Option(help="The chance over the next step: 1 for daily survival.")] = None,
    start: Annotated[float, typer.Option(help="The time that is taken as survived.")] = 0.0,
    factors: Annotated[
        list[str] | None,
        typer.Option("--factors", "--factor", help="'STATE -> OUTCOME=0.5' multiplies that hazard. Repeats."),
    ] = None,
    state: Annotated[str | None, typer.Option(help="The state to ask about, or to start in.")] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for prediction.csv and prediction.png, or the name of the .csv.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Predict from a saved fit, with 95% intervals."""
    fit = wb.load(model)
    if not isinstance(fit, wb.Fit):
        raise InputError(f"{model} is a net, and predict needs a fit. For a net, use simulate.")

    prediction = fit.predict(
        what,
        None if times is None else parse_range("--times", times),
        at=_conditions(fit, at or []),
        step=step,
        start=start,
        factors=_factors(factors or []),
        state=state,
    )
    show(prediction, as_json, {"what": what, "table": table_as_json(prediction.table), "notes": list(prediction.notes)})
    if out:
        _save(prediction, out)


def _factors(texts: list[str]) -> dict[tuple[str, str], float]:
    from workbench.observations.dataset import transition_key

    pairs = parse_pairs("--factors", texts)
    return {transition_key(name): parse_number("--factors", text) for name, text in pairs.items()}


def _conditions(fit: "wb.Fit", texts: list[str]) -> "dict[str, list[object]] | pd.DataFrame":
    if len(texts) == 1 and "=" not in texts[0]:
        return _rows_of_file(fit, texts[0])

    conditions: dict[str, list[object]] = {}
    for text in texts:
        ((name, values),) = parse_pairs("--at", [text]).items()
        conditions.setdefault(name, []).extend(_values(values, _levels(fit, name)))
    return conditions


def _values(text: str, levels: set[str]) -> list[object]:
    """A level of the sheet is kept as it is spelt, though it may hold a comma or look like a number."""
    import pandas as pd

    if text in levels:
        return [text]
    if dates := RANGE_OF_DATES.fullmatch(text):
        first, last, days = dates.groups()
        try:
            return list(pd.date_range(first, last, freq=f"{days}D"))
        except ValueError:
            raise InputError(f"--at needs dates that exist, as YEAR-MONTH-DAY, not {text!r}.") from None
    if re.fullmatch(r"[-+.\de]+(:[-+.\de]+)+", text):
        return list(parse_range("--at", text))
    return [_value(part.strip(), levels) for part in text.split(",")]


def _value(text: str, levels: set[str]) -> object:
    if text == "None" and text not in levels:  # a new group
        return None
    try:
        return text if text in levels else float(text)
    except ValueError:
        return text


def _levels(fit: "wb.Fit", name: str) -> set[str]:
    """Of a column of text in the fit's sheet."""
    from workbench.estimation.predictors.tables import is_numeric
    from workbench.estimation.results.fit import model_of

    model = model_of(fit)
    if name not in model.covariates or is_numeric(model.dataset.column(name)):
        return set()
    return {str(level) for level in model.dataset.column(name).unique()}


def _rows_of_file(fit: "wb.Fit", path: str) -> "pd.DataFrame":
    from workbench.estimation.results.fit import model_of
    from workbench.observations.files.sources import open_sheet

    if not Path(path).exists():
        raise InputError(f"Give --at as NAME=VALUE, or as a file with a row for each prediction. There is no {path!r}.")
    sheet = open_sheet(path, model_of(fit).covariates, [], None, None, None)
    for row, reason in sheet.ledger.excluded().itertuples(index=False):
        raise InputError(f"Row {row} of {path} cannot be used: {reason}.")
    return sheet.covariates(used=[])


def _save(prediction: "Prediction", out: Path) -> None:
    import numpy as np

    from workbench.common import style
    from workbench.common.files import as_csv
    from workbench.common.folders import write_folder

    table = out if out.suffix.lower() == ".csv" else out / "prediction.csv"
    figure = table.with_suffix(".png")
    files = {table.name: as_csv(prediction.table)}
    if np.isfinite(prediction.table.estimate).any():
        files[figure.name] = style.rendered(prediction.plot().figure, "png")
    write_folder(table.parent, files, [figure.name])  # an earlier prediction's figure is removed
    say_written(table)

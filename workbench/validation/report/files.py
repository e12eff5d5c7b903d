"""The folder that a round trip saves: its page, figures, tables and model, and what repeats it."""

import json

import pandas as pd

from workbench.common import style
from workbench.common.files import PathLike, as_csv
from workbench.common.folders import saved_files, write_folder
from workbench.validation.checks.data_check import Comparison
from workbench.validation.evidence import Evidence
from workbench.validation.report import plots
from workbench.validation.report.page import CAPTIONS, Image, as_page
from workbench.validation.report.words import provenance

FORMATS = ("png", "pdf")
INDIVIDUALS = 1000  # in the net that is saved for plain hazards
# What an earlier report in the same folder may have had, and this one may not.
OPTIONAL = [*(f"{kind}.{form}" for kind in CAPTIONS for form in FORMATS), "parameters.csv", "families.csv"]


def save(evidence: Evidence, folder: PathLike) -> None:
    files: dict[str, bytes] = {}
    images = {}
    for kind in plots.kinds(evidence):
        figure = plots.draw(evidence, kind)
        files |= {f"{kind}.{form}": style.rendered(figure, form) for form in FORMATS}
        images[kind] = Image(files[f"{kind}.png"], figure.get_figwidth())

    files |= {f"{name}.csv": as_csv(table) for name, table in _tables(evidence).items()}
    files["repeat.json"] = json.dumps(provenance(evidence), indent=2).encode()
    candidate = evidence.candidate
    files |= saved_files(candidate.fit or candidate.as_net(INDIVIDUALS))
    files["report.html"] = as_page(evidence, images, whole=True).encode()
    write_folder(folder, files, OPTIONAL)


def _tables(evidence: Evidence) -> dict[str, pd.DataFrame]:
    tables = {
        "simulation_check": evidence.simulation_check.table,
        "data_check": evidence.data_check.table,
        "semi_markov_check": evidence.semi_markov_check.table,
        "curves": _curves(evidence.comparison),
        "excluded_rows": evidence.field.excluded,
    }
    if fit := evidence.candidate.fit:
        tables |= {"parameters": fit.summary, "families": fit.comparison}
    return tables


def _curves(comparison: Comparison) -> pd.DataFrame:
    names = [*comparison.dataset.labels, "any"]  # the last stands for a curve that has no outcome
    parts = []
    for key, band in comparison.bands.items():
        columns = {
            "curve": key.curve,
            "state": names[key.state],
            "outcome": names[key.outcome],
            "group": key.group,
            "time": band.times,
            "field": band.field,
            "model": band.centre,
            "lower": band.centre - band.half_width,
            "upper": band.centre + band.half_width,
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)

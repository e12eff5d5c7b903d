"""The report of a round trip: one page, and the files that go with it."""

from __future__ import annotations

import base64
import json
import platform
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from workbench.common import style
from workbench.common.files import PathLike, as_csv
from workbench.common.folders import saved_files, write_folder
from workbench.common.text import as_html, jsonable
from workbench.estimation.results.doubts import SAMPLED
from workbench.estimation.results.fit import model_of
from workbench.model.fitted.from_fit import fill_like
from workbench.model.net.net import Net
from workbench.observations.observations import dataset_of
from workbench.validation.report import plots

if TYPE_CHECKING:
    from workbench.validation.roundtrip import RoundTrip

PACKAGES = ("llcp-workbench", "numpy", "scipy", "pandas", "numba", "lifelines", "statsmodels", "matplotlib")
BAND = (
    "The band is simultaneous: in 95% of studies of the model, every tested curve stays within its own. It is not a "
    "confidence interval."
)
CAPTIONS = {
    "overview": (
        f"Each state's stays in the field, in the model and in its simulation. {BAND} That of a cumulative hazard is "
        "the field's own, and pointwise."
    ),
    "survival": f"The chance of still being in each state, with the numbers at risk. {BAND}",
    "incidence": (
        "The chance that a stay has ended in each outcome. A transition also fails to match if its running count of "
        "events leaves its band."
    ),
    "cumulative_hazard": "Each transition's cumulative hazard, by Nelson-Aalen with ties counted one by one.",
    "occupancy": (
        "The share of individuals in each state. The model's curve is exact, and is drawn where all follow one law "
        "from time 0."
    ),
}


def as_page(trip: RoundTrip, whole: bool, images: Mapping[str, tuple[bytes, float]] | None = None) -> str:
    """With `whole`, a page of its own. Otherwise the same for a notebook, with one figure and the details folded."""
    import jinja2

    if images is None:
        figure = trip.plot()
        images = {"overview": (style.rendered(figure, "png", dpi=90), figure.get_figwidth())}
    sections = {
        **trip._sections(),
        "To repeat this": [pd.DataFrame(_flat(provenance(trip)), columns=["setting", "value"])],
        "Methods": [methods(trip)],
    }
    advice = sections.pop("What to try next")
    template = jinja2.Environment(autoescape=True).from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        whole=whole,
        source=dataset_of(trip.observations).source,
        passed=trip.passed,
        headline=trip._headline,
        findings=[trip.simulation._verdict, *trip.simulation.notes, trip.data._verdict, *trip.data.notes, *advice],
        figures=[
            {"png": base64.b64encode(png).decode(), "width": round(90 * width), "caption": CAPTIONS[kind]}
            for kind, (png, width) in images.items()
        ],
        sections=[(title, as_html(blocks, 500)) for title, blocks in sections.items()],
    )


def methods(trip: RoundTrip) -> str:
    candidate, options = trip._candidate, trip._check_options
    if candidate.fit is None:
        model = "The hazards were given, not fitted."
    else:
        names = sorted(set(model_of(candidate.fit).families.values()))
        model = (
            f"Cause-specific hazards ({', '.join(names)}) were estimated "
            f"{'from these' if candidate.is_own_fit else 'from other'} data, allowing for late entry and censoring"
        )
        model += f", with proportional effects of {', '.join(candidate.covariates)}" * bool(candidate.covariates)
        model += ", and a shared gamma frailty." if candidate.law.groups is not None else "."
        model += "".join(f" {note}" for note in candidate.fit.notes if note in SAMPLED.values())
    treatment = ""
    if candidate.fit:
        drawn = ", each from parameters drawn from the fit"
        treatment = ", and each replicate was refitted" if candidate.is_own_fit else drawn
    return (
        f"{model} The model was simulated exactly as a long-lived competing process, giving {len(trip.simulated):,} "
        "stays, and the level and shape of each simulated hazard were tested by time rescaling and against lifelines' "
        f"Kaplan-Meier estimate, at an overall level of {trip.simulation.level:g}. The field study was then repeated "
        f"{options['replicates']} times on the model, with the same entries and covariates and with dropout, rounding "
        f"and visits estimated from the data{treatment}. Survival, cumulative incidence, event counts and, with "
        "several states, occupancy were compared by their largest studentised deviation, which gives one p-value and "
        f"simultaneous bands at level {trip.data.level:g}. The software was llcp-workbench {_version(PACKAGES[0])}, "
        f"with seed {trip.seed}."
    )


def provenance(trip: RoundTrip) -> dict[str, Any]:
    dataset = dataset_of(trip.observations)
    return {
        "seed": trip.seed,
        "input": {"name": dataset.source, "sha256": dataset.checksum or None, "spells_sha256": dataset.fingerprint},
        "read_observations": jsonable(dataset.reader_arguments),
        "roundtrip": jsonable({**trip._fit_options, **trip._check_options}),
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in PACKAGES}},
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _flat(settings: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        (
            name,
            ", ".join(f"{k} = {v}" for k, v in value.items() if v is not None)
            if isinstance(value, dict)
            else str(value),
        )
        for name, value in settings.items()
    ]


def save(trip: RoundTrip, folder: PathLike) -> None:
    files, images = dict[str, bytes](), {}
    for kind in plots.kinds(trip):
        figure = trip.plot(kind)
        files |= {f"{kind}.{form}": style.rendered(figure, form) for form in ("png", "pdf")}
        images[kind] = files[f"{kind}.png"], figure.get_figwidth()
    tables = {
        "simulation_check": trip.simulation.table,
        "data_check": trip.data.table,
        "semi_markov_check": trip.semi_markov.table,
    }
    tables |= {"curves": _curves(trip), "excluded_rows": trip.observations.excluded}
    tables |= {"parameters": trip.fit.summary, "families": trip.fit.comparison} if trip.fit else {}
    files |= {f"{name}.csv": as_csv(table) for name, table in tables.items()}
    files["repeat.json"] = json.dumps(provenance(trip), indent=2).encode()
    files |= saved_files(trip.fit or fill_like(Net(), trip._candidate.dataset, trip._candidate.hazards, 1000))
    optional = [*(f"{kind}.{form}" for kind in CAPTIONS for form in ("png", "pdf")), "parameters.csv", "families.csv"]
    write_folder(folder, files | {"report.html": as_page(trip, True, images).encode()}, optional)


def _curves(trip: RoundTrip) -> pd.DataFrame:
    names = [*trip._comparison.dataset.labels, "any"]
    parts = [
        pd.DataFrame(
            {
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
        )
        for key, band in trip._comparison.bands.items()
    ]
    return pd.concat(parts)

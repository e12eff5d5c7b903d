"""The report of a round trip as one page, of its own or in a notebook."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from workbench.common import style
from workbench.common.text import as_html
from workbench.validation.checks.check import verdict_of
from workbench.validation.evidence import Evidence
from workbench.validation.report import plots, words

DOTS_PER_INCH = 90  # on a screen
MOST_ROWS = 500  # of a table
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
    "calendar": (
        "Each transition's running count of events, less what the model expects, along the study's dates and through "
        f"each season. It climbs where the model expects too few. {BAND}"
    ),
}


class Image(NamedTuple):
    png: bytes
    inches: float  # its width


def for_a_notebook(evidence: Evidence) -> str:
    """With one figure, and the details folded."""
    figure = plots.draw(evidence, plots.OVERVIEW)
    image = Image(style.rendered(figure, "png", dpi=DOTS_PER_INCH), figure.get_figwidth())
    return as_page(evidence, {plots.OVERVIEW: image}, whole=False)


def as_page(evidence: Evidence, images: Mapping[str, Image], whole: bool) -> str:
    import jinja2

    sections = words.sections(evidence)
    advice = sections.pop(words.ADVICE)
    settings = [(name, _in_one_line(value)) for name, value in words.provenance(evidence).items()]
    sections["To repeat this"] = [pd.DataFrame(settings, columns=["setting", "value"])]
    sections["Methods"] = [words.methods(evidence)]

    simulation, data = evidence.simulation_check, evidence.data_check
    figures = [
        {"png": base64.b64encode(png).decode(), "width": round(DOTS_PER_INCH * inches), "caption": CAPTIONS[kind]}
        for kind, (png, inches) in images.items()
    ]
    template = jinja2.Environment(autoescape=True).from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        whole=whole,
        source=evidence.field.source,
        passed=evidence.passed,
        headline=words.headline(evidence),
        findings=[verdict_of(simulation), *simulation.notes, verdict_of(data), *data.notes, *advice],
        figures=figures,
        sections=[(title, as_html(blocks, MOST_ROWS)) for title, blocks in sections.items()],
    )


def _in_one_line(setting: object) -> str:
    if isinstance(setting, dict):
        return ", ".join(f"{name} = {value}" for name, value in setting.items() if value is not None)
    return str(setting)

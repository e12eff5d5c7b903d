"""`roundtrip`: estimate, simulate, estimate again, and say whether the two agree."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from workbench.common.arrays import Seed, generator
from workbench.common.errors import InputError, finite, listed, one_of, unknown, whole
from workbench.common.files import PathLike
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable
from workbench.estimation.fit import fit
from workbench.estimation.request import ByTransition, FitArguments
from workbench.estimation.results.fit import Fit, model_of
from workbench.observations.observations import Observations, dataset_of
from workbench.validation.candidate import Candidate, PlainHazards
from workbench.validation.checks.check import Check
from workbench.validation.checks.data_check import REPLICATES, compare_with_replicates
from workbench.validation.checks.hazard_check import check_spells
from workbench.validation.checks.verdict import data_verdict
from workbench.validation.evidence import CheckArguments, Evidence
from workbench.validation.report import files, page, plots, words
from workbench.validation.simulated import run_of, with_its_hazards

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIT_OPTIONS = [name for name in FitArguments.__annotations__ if name not in ("family", "covariates")]
OWN_ARGUMENTS = ("model", "family", "covariates", "seed", "by", "tolerance", "replicates")
FEWEST_REPLICATES = 39


@dataclass(frozen=True, eq=False, repr=False)
class RoundTrip(Readable):
    """What `roundtrip` returns.

    simulation: are the hazards that came out of the simulation those that went in?
    data: does the simulation look like the field data?
    fit: the fit that was checked, unless plain hazards were. `simulated` holds the simulation's spells.
    seed: repeats this result.
    """

    observations: Observations
    fit: Fit | None
    simulated: Observations
    simulation: Check
    data: Check
    seed: int
    _evidence: Evidence

    @property
    def passed(self) -> bool:
        """Both checks passed."""
        return self._evidence.passed

    @property
    def semi_markov(self) -> Check:
        """`check_semi_markov` of the field data. It informs, and is no part of `passed`."""
        return self._evidence.semi_markov_check

    @property
    def suggestion(self) -> Mapping[str, object]:
        """After a failed data check, arguments to try next, as in `roundtrip(obs, **trip.suggestion)`."""
        arguments = dict(self._evidence.advice.arguments)
        if arguments:
            by, tolerance, _ = self._evidence.check_arguments
            arguments |= {"by": by, "tolerance": tolerance or None}
        return Frozen({name: value for name, value in arguments.items() if value is not None and value is not False})

    def plot(self, kind: str = "overview") -> Figure:
        """A figure of field, fitted and simulated curves.

        "overview" has a row for each state. "survival", "incidence", "cumulative_hazard" and "occupancy" have a panel
        for each curve, and the last is there only with several states. "calendar" counts events by date, for a model
        with a season or an environment.
        """
        return plots.draw(self._evidence, one_of("figure", kind, plots.kinds(self._evidence)))

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, the figures, the tables, the model, and what repeats the result."""
        files.save(self._evidence, folder)

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for title, section in words.sections(self._evidence).items():
            if section:
                blocks += [f"== {title}", *section]
        return [*blocks, f"== Verdict (seed {self.seed})", words.headline(self._evidence)]

    def _repr_html_(self) -> str:
        return page.for_a_notebook(self._evidence)


def roundtrip(
    obs: Observations,
    model: Fit | PlainHazards | None = None,
    family: ByTransition[str | Sequence[str]] = "auto",
    covariates: ByTransition[Sequence[str] | None] = None,
    seed: Seed = None,
    *,
    by: str | None = None,
    tolerance: float = 0.0,
    replicates: int = REPLICATES,
    **options: object,
) -> RoundTrip:
    """Fit the observations, simulate the fit, estimate again, and check that all three agree.

    model: a fit or `{(state, outcome): hazard}` to check instead. A fit to other data makes these held-out data.
    family, covariates, options: as for `fit`, with its formulas, strata and environment.
    by: a column of groups, within each of which the curves are compared as well.
    tolerance: a gap in probability too small to matter, for data so large that every model is rejected.
    replicates: of the study. The smallest possible p-value is `1 / (replicates + 1)`.
    """
    for name in options.keys() - set(FIT_OPTIONS):
        raise unknown("argument", name, [*FIT_OPTIONS, *OWN_ARGUMENTS])
    arguments = cast(FitArguments, {"family": family, "covariates": covariates, **options})  # `fit` checks the values
    given = [name for name, value in arguments.items() if _is_given(value)]
    if model is not None and given:
        raise InputError(f"{listed(given)} says how to fit, but model= is already fitted. Give one or the other.")
    checks = CheckArguments(
        by, finite("tolerance", tolerance, 0, 1), whole("replicates", replicates, FEWEST_REPLICATES)
    )
    seed = _as_a_number(seed)
    for_study, for_run = generator(seed).spawn(2)

    field = dataset_of(obs)
    checked = fit(obs, **arguments) if model is None else model
    if model is None and isinstance(checked, Fit):  # it may have left out rows that lack a value
        field = model_of(checked).dataset
    candidate = Candidate.of(field, checked)
    if len(candidate.dataset) < len(field) or candidate.dataset.recording is not field.recording:
        field = candidate.dataset
    candidate.require_complete()
    if model is not None:
        arguments = model_of(candidate.fit).fit_arguments() if candidate.fit else {}

    comparison = compare_with_replicates(candidate, by, checks.tolerance, checks.replicates, for_study)
    data_check = data_verdict(comparison, checks.tolerance)
    simulated, hazards = with_its_hazards(run_of(candidate, for_run), candidate)
    simulation_check = check_spells(simulated, hazards)

    evidence = Evidence(field, candidate, simulated, simulation_check, comparison, data_check, seed, arguments, checks)
    return RoundTrip(obs, candidate.fit, Observations(simulated), simulation_check, data_check, seed, evidence)


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, str | list) and value in ("auto", []))


def _as_a_number(seed: Seed) -> int:
    """One that can be written in a report, and typed in again."""
    if isinstance(seed, numbers.Real) and seed < 2**53:
        return whole("seed", seed)
    return int(generator(seed).integers(2**31))

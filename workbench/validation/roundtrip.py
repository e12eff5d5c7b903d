"""`roundtrip`: estimate, simulate, estimate again, and say whether the two agree."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from workbench.common.arrays import Seed, generator
from workbench.common.errors import InputError, finite, listed, one_of, quietly, unknown, whole
from workbench.common.files import PathLike
from workbench.common.frozen import Frozen
from workbench.common.text import Block, Readable
from workbench.estimation.fit import fit
from workbench.estimation.results.fit import Fit, model_of
from workbench.hazards.base import Hazard
from workbench.model.fitted.from_fit import fill_from_fit, fill_like
from workbench.model.net.net import Net
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations, dataset_of
from workbench.simulation.simulate import simulate
from workbench.validation.checks.advice import advise
from workbench.validation.checks.check import Check
from workbench.validation.checks.data_check import REPLICATES, Comparison, compare_with_replicates
from workbench.validation.checks.hazard_check import check_law
from workbench.validation.checks.semi_markov import check_semi_markov
from workbench.validation.checks.verdict import data_verdict
from workbench.validation.models import Candidate
from workbench.validation.report import page as report
from workbench.validation.report import plots

EVENTS, PILOT, MOST_INDIVIDUALS = 150_000, 200, 100_000  # the size of the simulation
FIT_OPTIONS = ("frailty", "incomplete", "form", "cluster", "knots", "tail", "truncation")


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
    _candidate: Candidate
    _comparison: Comparison
    _fit_options: Mapping[str, Any]
    _check_options: Mapping[str, Any]

    @property
    def passed(self) -> bool:
        """Both checks passed."""
        return self.simulation.passed and self.data.passed

    @cached_property
    def semi_markov(self) -> Check:
        """`check_semi_markov` of the field data. It informs, and is no part of `passed`."""
        return check_semi_markov(self.observations, self._candidate.covariates)

    @property
    def suggestion(self) -> Mapping[str, Any]:
        """After a failed data check, arguments to try next, as in `roundtrip(obs, **trip.suggestion)`."""
        kept = {name: self._check_options[name] for name in ("by", "tolerance") if self._advice[0]}
        return Frozen({name: value for name, value in (self._advice[0] | kept).items() if value not in (None, 0)})

    def plot(self, kind: str = "overview") -> Any:
        """A figure of field, fitted and simulated curves.

        "overview" has a row for each state. "survival", "incidence", "cumulative_hazard" and "occupancy" have a panel
        for each curve, and the last is there only with several states.
        """
        return plots.draw(self, one_of("figure", kind, plots.kinds(self)))

    def save(self, folder: PathLike) -> None:
        """Write `report.html`, the figures, the tables, the model, and what repeats the result."""
        report.save(self, folder)

    @cached_property
    def _advice(self) -> tuple[dict[str, Any], list[str]]:
        return (
            ({}, [])
            if self.data.passed
            else advise(self._candidate, self.data, self._fit_options, self._check_options["by"])
        )

    @property
    def _headline(self) -> str:
        if not self.simulation.passed:
            return (
                "FAILED. The simulation did not reproduce the hazards that went in. If another seed fails too, do "
                "not use it."
            )
        if not self.data.passed:
            return "FAILED. The simulation reproduces the model, but the model does not match the field data."
        if self.data.table.p_value.isna().all():
            return "PASSED. The simulation reproduces the model, which copies the field data's curves by construction."
        weak = " But the study is too small to tell much." * any("too small" in note for note in self.data.notes)
        return f"PASSED. The simulation reproduces the model, and no mismatch with the field data was found.{weak}"

    def _sections(self) -> dict[str, list[Block]]:
        model = (
            self.fit._blocks()
            if self.fit
            else [f"{state} -> {end}: {hazard!r}" for (state, end), hazard in self._candidate.hazards.items()]
        )
        history = self.semi_markov
        return {
            "What was read": self.observations._blocks(),
            "The model": model,
            "The simulation check": self.simulation._blocks(),
            "The data check": self.data._blocks(),
            "The semi-Markov assumption (no part of the verdict)": [history._verdict, *history.notes],
            "What to try next": list(self._advice[1]),
        }

    def _blocks(self) -> list[Block]:
        sections = [block for title, blocks in self._sections().items() if blocks for block in (f"== {title}", *blocks)]
        return [*sections, f"== Verdict (seed {self.seed})", self._headline]

    def _repr_html_(self) -> str:
        return report.as_page(self, whole=False)


def roundtrip(
    obs: Observations,
    model: Fit | Mapping[Any, Hazard] | None = None,
    family: Any = "auto",
    covariates: Any = None,
    seed: Seed = None,
    *,
    by: str | None = None,
    tolerance: float = 0.0,
    replicates: int = REPLICATES,
    **options: Any,
) -> RoundTrip:
    """Fit the observations, simulate the fit, estimate again, and check that all three agree.

    model: a fit or `{(state, outcome): hazard}` to check instead. A fit to other data makes these held-out data.
    family, covariates, options: as for `fit`.
    by: a column of groups, within each of which the curves are compared as well.
    tolerance: a gap in probability too small to matter, for data so large that every model is rejected.
    replicates: of the study. The smallest possible p-value is `1 / (replicates + 1)`.
    """
    dataset = dataset_of(obs)
    for name in options.keys() - set(FIT_OPTIONS):
        raise unknown(
            "argument", name, [*FIT_OPTIONS, "model", "family", "covariates", "seed", "by", "tolerance", "replicates"]
        )
    options = {"family": family, "covariates": covariates, **options}
    if model is not None and (
        given := [name for name, value in options.items() if value is not None and value not in ("auto", [])]
    ):
        raise InputError(f"{listed(given)} says how to fit, but model= is already fitted. Give one or the other.")
    checks = {
        "by": by,
        "tolerance": finite("tolerance", tolerance, 0, 1),
        "replicates": whole("replicates", replicates, 39),
    }
    number = (
        whole("seed", seed) if isinstance(seed, numbers.Real) and seed < 2**53 else int(generator(seed).integers(2**31))
    )
    for_study, for_run = generator(number).spawn(2)
    candidate = Candidate.of(dataset, fit(obs, **options) if model is None else model)
    candidate.require_complete()
    comparison = compare_with_replicates(candidate, by, checks["tolerance"], replicates, for_study)  # type: ignore[arg-type]
    simulated, law = candidate.over_simulation(_simulated(candidate, for_run))
    used = options if model is None else {} if candidate.fit is None else model_of(candidate.fit).fit_arguments()
    verdicts = check_law(simulated, law), data_verdict(comparison, tolerance)
    return RoundTrip(
        obs, candidate.fit, Observations(simulated), *verdicts, number, candidate, comparison, used, checks
    )


def _simulated(candidate: Candidate, rng: np.random.Generator) -> Dataset:
    """Many individuals like the observed, on the compiled engine, for as long as the longest was watched."""

    def net(size: int) -> Net:
        if candidate.fit is None:
            return fill_like(Net(), candidate.dataset, candidate.hazards, size)
        return fill_from_fit(Net(), candidate.fit, size, None, None, "entry", candidate.dataset)

    spells = candidate.dataset.spells
    with quietly():  # of a late entrant outliving the data, which the figures do not show
        # A wrong model may make far more events than the field saw, so the end is approached in steps.
        small, end = net(PILOT), float((spells.zero + spells.exit).max())
        for share in (1e-6, 1e-4, 1e-2, 1):
            pilot = simulate(small, end * share, rng)
            if len(pilot.events) > EVENTS / 10:
                break
        size = int(np.clip(EVENTS * PILOT / max(len(pilot.events), 1), PILOT, MOST_INDIVIDUALS))
        return dataset_of(simulate(net(size), pilot.end, rng).observations())

"""`Evidence`: all that a round trip found, from which its verdict, figures and report are made."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from workbench.estimation.request import FitArguments
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations
from workbench.validation.candidate import Candidate
from workbench.validation.checks.advice import Advice, advise
from workbench.validation.checks.check import Check
from workbench.validation.checks.data_check import Comparison
from workbench.validation.checks.semi_markov import check_semi_markov


class CheckArguments(NamedTuple):
    by: str | None
    tolerance: float
    replicates: int


@dataclass(frozen=True, eq=False)
class Evidence:
    field: Dataset  # as it was read
    candidate: Candidate
    simulated: Dataset
    simulation_check: Check
    comparison: Comparison
    data_check: Check
    seed: int
    fit_arguments: FitArguments
    check_arguments: CheckArguments

    @property
    def passed(self) -> bool:
        return self.simulation_check.passed and self.data_check.passed

    @cached_property
    def semi_markov_check(self) -> Check:
        return check_semi_markov(Observations(self.field), self.candidate.covariates)

    @cached_property
    def advice(self) -> Advice:
        if self.data_check.passed:
            return Advice({}, [])
        return advise(self.candidate, self.data_check, self.fit_arguments, self.check_arguments.by)

"""Fitting one likelihood: try each transition's candidate models, keep the best by AIC, then fit them together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.estimation.fitting.maximise import Maximum, maximise
from workbench.estimation.fitting.smoothness import maximise_smoothly
from workbench.estimation.likelihoods.base import Likelihood
from workbench.estimation.likelihoods.laplace.integrated import LARGEST_DEVIATION
from workbench.estimation.parameters import SIZE, Block, Parameters, Smoothing
from workbench.estimation.sample import Sample
from workbench.estimation.transition_model import TransitionModel


class Problem(NamedTuple):
    likelihood: Likelihood  # with the first candidate of each transition
    candidates: list[list[TransitionModel]]  # for each of its transitions


class Trial(NamedTuple):
    transition: TransitionModel
    log_likelihood: float  # NaN where the likelihood has no maximum
    parameters: float  # how many the transition counts as

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood


class Solution(NamedTuple):
    likelihood: Likelihood  # with the chosen candidates
    maximum: Maximum
    trials: list[list[Trial]]  # for each transition

    @property
    def log_likelihood(self) -> float:
        """NaN where it compares with no other."""
        return np.nan if self.likelihood.is_stepwise else self.maximum.log_likelihood

    @property
    def aic(self) -> float:
        return 2 * self.maximum.parameters.effective - 2 * self.log_likelihood


def solve(problem: Problem, sample: Sample) -> Solution:
    solution = _solve_jointly(problem, sample) if len(problem.candidates) > 1 else _solve_alone(problem, sample)
    if solution.maximum.found and solution.likelihood.has_random_effects:
        return solution._replace(maximum=_with_random_effects(solution, sample))
    return solution


def _with_random_effects(solution: Solution, sample: Sample) -> Maximum:
    """With each one's effective parameters; and with the exact information, as lme4 has.

    Beside smooth terms that would take a pass over the data for each bend, so there it stays as mgcv has it.
    """
    log_likelihood = solution.likelihood.on(sample).with_exact_information()
    parameters = solution.maximum.parameters
    effects = log_likelihood.random_effects(parameters)
    parameters = parameters.smoothed({name: Smoothing(0.0, float(own.effective)) for name, own in effects.items()})

    if parameters.precisions.any():
        return solution.maximum._replace(parameters=parameters)
    information = log_likelihood.derivatives(parameters).information
    found = bool(np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 0)
    return Maximum(parameters, solution.maximum.log_likelihood, information, found)


def _solve_alone(problem: Problem, sample: Sample) -> Solution:
    likelihood, candidates = problem
    rivals = [likelihood.with_transition(candidate) for candidate in candidates[0]]
    maxima = [climb(rival, Parameters.starting(rival.blocks), sample) for rival in rivals]
    trials = _trials(candidates[0], maxima)
    best = _lowest_aic(trials)
    return Solution(rivals[best], maxima[best], [] if likelihood.is_stepwise else [trials])


def _solve_jointly(problem: Problem, sample: Sample) -> Solution:
    """Each candidate is tried with the other transitions held at their best so far. Any choice is made twice."""
    likelihood, candidates = problem
    parameters = Parameters.starting(likelihood.blocks)
    reached: dict[TransitionModel, Parameters] = {}  # the second round starts each candidate where the first left it
    has_a_choice = any(len(own) > 1 for own in candidates)

    for _ in range(2 if has_a_choice else 1):
        trials = []
        for own in candidates:
            maxima = []
            for candidate in own:
                start = reached.get(candidate, Parameters.starting(candidate.blocks))
                rival, start = _swapped(likelihood, parameters, candidate, start)
                maxima.append(climb(rival, start, sample, moving=candidate.blocks))
                if maxima[-1].found:
                    reached[candidate] = maxima[-1].parameters.of(candidate.blocks)

            trials.append(_trials(own, maxima))
            best = _lowest_aic(trials[-1])
            chosen = own[best]
            kept = reached[chosen] if maxima[best].found else Parameters.starting(chosen.blocks)
            likelihood, parameters = _swapped(likelihood, parameters, chosen, kept)

        together = climb(likelihood, parameters, sample)
        if together.found:
            parameters = together.parameters
    return Solution(likelihood, together, trials)


def _swapped(
    likelihood: Likelihood, parameters: Parameters, transition: TransitionModel, own: Parameters
) -> tuple[Likelihood, Parameters]:
    """With another model of one transition, at its `own` parameters. The rest stay as they are."""
    swapped = likelihood.with_transition(transition)
    others = [block for block in swapped.blocks if block not in transition.blocks]
    return swapped, Parameters.starting(swapped.blocks).updated(parameters.of(others)).updated(own)


def _trials(candidates: Sequence[TransitionModel], maxima: Sequence[Maximum]) -> list[Trial]:
    values = [maximum.log_likelihood if maximum.found else np.nan for maximum in maxima]
    counts = [maximum.parameters.of(candidate.blocks).effective for candidate, maximum in zip(candidates, maxima)]
    return list(map(Trial, candidates, values, counts))


def _lowest_aic(trials: Sequence[Trial]) -> int:
    return int(np.nan_to_num([trial.aic for trial in trials], nan=np.inf).argmin())


def _has_run_off(parameters: Parameters) -> bool:
    deviations = parameters.vector[parameters.where(lambda block: block.link == SIZE)]
    return bool(np.abs(deviations).max() > LARGEST_DEVIATION / 2)


def _is_unmoved(parameters: Parameters) -> bool:
    return np.array_equal(parameters.vector, Parameters.starting(parameters.blocks).vector)


def _without_random_effects(
    likelihood: Likelihood, start: Parameters, sample: Sample, moving: Sequence[Block]
) -> Maximum:
    """A start that is near, and quick to find. If it is no maximum, random effects would not make one."""
    simpler = likelihood.without_random_effects()
    fixed = [block for block in moving if block in simpler.blocks]
    maximum = climb(simpler, start.of(simpler.blocks), sample, fixed)

    # The standard deviations are given the most information, so that they are not blamed for a failure.
    own = start.of(moving).positions(fixed)
    information = np.eye(len(start.of(moving))) * np.nanmax(np.abs(maximum.information), initial=1.0)
    information[np.ix_(own, own)] = maximum.information
    return maximum._replace(parameters=start.updated(maximum.parameters), information=information)


def climb(likelihood: Likelihood, start: Parameters, sample: Sample, moving: Sequence[Block] | None = None) -> Maximum:
    """Maximise. On large data most of the way, or all, is made on a stand-in."""
    if likelihood.has_random_effects and _is_unmoved(start.of(moving or start.blocks)):
        simpler = _without_random_effects(likelihood, start, sample, moving or start.blocks)
        if not simpler.found:
            return simpler
        start = simpler.parameters
    exact = likelihood.on(sample)
    if (condensed := likelihood.condensed(sample)) is not None:
        rough = maximise(likelihood.on(condensed), start, likelihood.fewest_events(condensed), moving)
        if rough.found:
            value = exact.value(rough.parameters)
            if abs(value - rough.log_likelihood) < 1e-3:
                return rough._replace(log_likelihood=value)
            start = rough.parameters
    elif (subsample := likelihood.subsample(sample)) is not None:
        rough = climb(likelihood, start, subsample, moving)
        if rough.found:
            start = rough.parameters

    events = likelihood.fewest_events(sample)
    maximum = maximise_smoothly(exact, start, events, moving)
    if not maximum.found and likelihood.has_random_effects and not _has_run_off(maximum.parameters):
        return maximise_smoothly(exact.with_exact_information(), maximum.parameters, events, moving)
    return maximum

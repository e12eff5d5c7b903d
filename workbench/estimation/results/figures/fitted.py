"""A fit beside its data, and as a diagram of compartments."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common import style
from workbench.common.arrays import Array, ratio
from workbench.common.diagram import Edge, Node, draw_graph
from workbench.common.text import arrow, counted
from workbench.estimation.curves.estimators import state_curves
from workbench.estimation.curves.plots import draw_step
from workbench.estimation.curves.results import CUMULATIVE_HAZARD, Curve
from workbench.estimation.likelihoods.log_likelihood import batches
from workbench.estimation.results.model import FittedModel
from workbench.observations.spells import Spells
from workbench.observations.time_scales import turn_of_cycle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS = 301  # of a fitted curve
COARSER = 5  # where each spell has a curve of its own
SPELLS_AT_ONCE = 5000


def draw_fit(model: FittedModel) -> Figure:
    dataset = model.dataset
    is_averaged = model.predictors or model.beyond_one_risk or model.frailty_variance
    of_fit = "fitted, mean of those at risk" if is_averaged else "fitted"

    figure, panels = style.panels(len(model.transitions))
    remaining = iter(panels)
    for state in dict.fromkeys(state for state, _ in dataset.pairs):
        spells = dataset.spells.in_state(state)
        outcomes = dataset.outcomes[state]
        turn = turn_of_cycle(dataset)
        times, values, errors, _ = state_curves(spells, outcomes, CUMULATIVE_HAZARD, turn, recording=dataset.recording)
        grid = np.linspace(spells.entry.min(), times[-1], POINTS)
        if model.beyond_one_risk:
            grid = grid[::COARSER]
            fitted = _from_expected_events(model, spells, grid)
        else:
            fitted = model.individual_hazards().stay_curves(state, spells, grid).cumulative_hazard

        for row, outcome in enumerate(outcomes):
            ax = next(remaining)
            band = Curve({}, times, values[row], errors[row]).values(probability=False)
            draw_step(ax, times, band, 0.0, color=style.GREY, label="field, with pointwise 95% band")
            ax.plot(grid, fitted[row], color=style.COLOURS[0], label=of_fit)
            transition = dataset.transition_of((state, outcome))
            title = f"{arrow(*transition)}: {model.families[transition]}"
            style.finish(ax, dataset.time_axis(dataset.labels[state]), CUMULATIVE_HAZARD, title)
            ax.set(xlim=(0, None), ylim=(0, 1.6 * values[row].max()))
    style.shared_legend(figure)
    return figure


def _from_expected_events(model: FittedModel, spells: Spells, grid: Array) -> Array:
    """For each outcome, the running sum over cells of  width * events expected / time at risk.

    A Cox model expects just the events that were seen.
    """
    transitions = [model.transitions[spells.state[0], outcome] for outcome in model.dataset.outcomes[spells.state[0]]]
    expected = np.zeros((len(transitions), len(grid) - 1))
    time_at_risk = np.zeros(len(grid) - 1)
    for positions in batches(np.arange(spells.size), SPELLS_AT_ONCE):
        own = spells.take(positions)
        edges = np.clip(grid[:, None], own.entry, (own.last_seen + own.exit) / 2)
        time_at_risk += np.diff(edges, axis=0) @ own.weight
        for row, transition in enumerate(transitions):
            exposures = model.exposures(transition, own, edges)
            if exposures is None:
                exposures = np.diff((grid[:, None] >= own.exit) * 1, axis=0) * (own.outcome == transition.outcome)
            expected[row] += exposures @ own.weight
    cumulative = np.cumsum(np.diff(grid) * ratio(expected, time_at_risk), axis=1)

    if variance := model.frailty_variance:  # a population's cumulative hazard is log(1 + variance H) / variance
        steps = np.diff(cumulative, prepend=0.0)
        of_population = np.log1p(variance * cumulative.sum(axis=0)) / variance
        cumulative = np.cumsum(steps * ratio(np.diff(of_population, prepend=0.0), steps.sum(axis=0)), axis=1)
    return np.pad(cumulative, ((0, 0), (1, 0)))


def draw_compartments(model: FittedModel) -> Figure:
    spells = model.dataset.spells
    edges = []
    for (state, outcome), transition in model.transitions.items():
        events = spells.weight[(spells.state == state) & (spells.outcome == outcome)].sum()
        edges.append(Edge(state, outcome, f"{transition.family.name}\n{counted(events, 'event')}"))
    return draw_graph({code: Node(name, "place") for code, name in enumerate(model.dataset.labels)}, edges)

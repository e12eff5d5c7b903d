"""Figures of a fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from workbench.common import style
from workbench.common.diagram import Edge, Node, draw_graph
from workbench.common.text import arrow, counted
from workbench.estimation.curves.estimators import state_curves
from workbench.estimation.curves.plots import draw_step
from workbench.estimation.curves.results import CUMULATIVE_HAZARD, Curve
from workbench.estimation.results.model import FittedModel
from workbench.observations.time_scales import turn_of_cycle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

POINTS = 300  # of a fitted curve


def draw_fit(model: FittedModel) -> Figure:
    dataset = model.dataset
    hazards = model.individual_hazards()
    is_averaged = hazards.relative_risks or hazards.frailty_variance
    of_fit = "fitted, mean of those at risk" if is_averaged else "fitted"

    figure, panels = style.panels(len(hazards.baselines))
    remaining = iter(panels)
    for state in dict.fromkeys(state for state, _ in dataset.pairs):
        spells = dataset.spells.in_state(state)
        outcomes = hazards.outcomes(state)
        times, values, errors = state_curves(spells, outcomes, CUMULATIVE_HAZARD, turn_of_cycle(dataset))
        grid = np.linspace(spells.entry.min(), times[-1], POINTS)
        fitted = hazards.stay_curves(state, spells, grid).cumulative_hazard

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


def draw_compartments(model: FittedModel) -> Figure:
    spells = model.dataset.spells
    edges = []
    for (state, outcome), transition in model.transitions.items():
        events = spells.weight[(spells.state == state) & (spells.outcome == outcome)].sum()
        edges.append(Edge(state, outcome, f"{transition.family.name}\n{counted(events, 'event')}"))
    return draw_graph({code: Node(name, "place") for code, name in enumerate(model.dataset.labels)}, edges)

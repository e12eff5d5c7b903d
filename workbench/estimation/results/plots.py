"""Figures of a fit."""

from typing import Any

import numpy as np

from workbench.common import style
from workbench.common.diagram import Edge, Node, draw_graph
from workbench.common.text import arrow, counted
from workbench.estimation.curves.estimators import CUMULATIVE_HAZARD, Curve, state_curves
from workbench.estimation.curves.plots import draw_step
from workbench.estimation.results.model import FittedModel
from workbench.observations.time_scales import turn_of_cycle


def draw_fit(model: FittedModel) -> Any:
    dataset, law = model.dataset, model.individual_hazards()
    figure, panels = style.panels(len(law.baselines))
    remaining = iter(panels)
    for state in (state for state, outcomes in dataset.outcomes.items() if outcomes):
        spells, outcomes = dataset.spells.in_state(state), law.outcomes(state)
        times, values, errors = state_curves(spells, outcomes, CUMULATIVE_HAZARD, turn_of_cycle(dataset))
        grid = np.linspace(spells.entry.min(), times[-1], 300)
        for outcome, value, error, fitted in zip(outcomes, values, errors, law.stay_curves(state, spells, grid)[2]):
            ax, band = next(remaining), Curve({}, times, value, error).values(probability=False)
            draw_step(ax, times, band, 0.0, color=style.GREY, label="field, with pointwise 95% band")
            averaged = ", mean of those at risk" if law.relative_risks or law.frailty_variance else ""
            ax.plot(grid, fitted, color=style.COLOURS[0], label="fitted" + averaged)
            family = model.transitions[state, outcome].family.name
            title = f"{arrow(*dataset.transition_of((state, outcome)))}: {family}"
            style.finish(ax, dataset.time_axis(dataset.labels[state]), CUMULATIVE_HAZARD, title)
            ax.set(xlim=(0, None), ylim=(0, 1.6 * value.max()))
    style.shared_legend(figure)
    return figure


def draw_compartments(model: FittedModel) -> Any:
    dataset, edges = model.dataset, []
    for (state, outcome), term in model.transitions.items():
        events = dataset.spells.weight[(dataset.spells.state == state) & (dataset.spells.outcome == outcome)].sum()
        edges.append(Edge(state, outcome, f"{term.family.name}\n{counted(events, 'event')}"))
    return draw_graph({code: Node(name, "place") for code, name in enumerate(dataset.labels)}, edges)

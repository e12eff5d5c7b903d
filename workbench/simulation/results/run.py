"""`Run`: one simulated path. Other modules reach behind it with `counts_of`, `risks_of` and `trace_of`."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workbench.common.arrays import Array, as_times, ends_of_runs, step_values
from workbench.common.errors import InputError
from workbench.common.text import Block, Readable, counted
from workbench.model.net.binding import bind
from workbench.model.net.blueprint import MOST_TOKENS, NOWHERE
from workbench.model.net.net import Net
from workbench.model.process import Process
from workbench.observations.dataset import Dataset
from workbench.observations.observations import Observations
from workbench.observations.spells import CENSORED, Spells
from workbench.simulation import limits
from workbench.simulation.reference.nets import ClockName
from workbench.simulation.reference.processes import RunningProcess
from workbench.simulation.reference.risk_log import RiskPiece
from workbench.simulation.results import plots
from workbench.simulation.results.exposure import exposure, log_likelihood
from workbench.simulation.results.replay import Risks, replay_net, replay_process, risks_of_process
from workbench.simulation.results.stays import property_table, stays_of
from workbench.simulation.results.trace import PARTNER, Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WHY_STOPPED = {
    limits.TIME: "the time was up",
    limits.CONDITION: "the stop condition held",
    limits.EVENTS: "it reached max_events",
    limits.ABSORBED: "nothing more could fire",
    limits.FAULT: "of an error",
}
PLOTTED_TIMES = 1000
LARGEST_WHOLE = 1e15  # a larger substate is shown as a float


@dataclass(frozen=True, eq=False, repr=False)
class Run(Readable):
    """What `simulate` returns.

    end: the time up to which the run is known.
    stopped: why it ended: "time", "condition", "events" or "absorbed"; or "fault", on the run that an error holds.
    sampler: the plain sampler used, or the compiled engine's path: "independent", "counts" or "queue".
    """

    end: float
    stopped: str
    sampler: str

    @property
    def events(self) -> pd.DataFrame:
        """Each firing in order: time, transition, token, source, target. A token of -1 is none in particular."""
        raise NotImplementedError

    def counts(self, times: ArrayLike) -> pd.DataFrame:
        """The tokens in each place, or a process's numeric substates, at each time and after whatever happens at it."""
        asked = as_times(times)
        known_until = math.inf if self.stopped == limits.ABSORBED else self.end * (1 + 1e-12)
        if (asked < 0).any() or (asked > known_until).any():
            raise InputError(
                f"The run is known from time 0 to {self.end:g}, where it stopped because {WHY_STOPPED[self.stopped]}."
            )
        ascending, rows = np.unique(asked, return_inverse=True)
        return self._counts(ascending).iloc[rows].set_axis(pd.Index(asked, name="time"))

    def observations(self) -> Observations:
        """Each token's stays in places, censored at the end. Where there are no tokens to follow, the risk spells."""
        table = self.risk_spells()
        # Each transition is a state of its own, from which the one way out is "fired".
        state, transitions = pd.factorize(table.transition.map(str))
        outcome = np.where(table.event, len(transitions), CENSORED)
        spells = Spells.unrelated(state, outcome, table.entry.to_numpy().clip(0), table.exit.to_numpy())
        fired_at_once = (spells.exit == 0) & spells.ended
        at_risk = (spells.exit > spells.entry) | fired_at_once
        return Observations(Dataset(spells.take(at_risk), (*transitions, "fired"), spells.row, table[["start"]]))

    def risk_spells(self) -> pd.DataFrame:
        """Each span in which a clock was enabled, from `start` to `stop`, when its age ran from `entry` to `exit`.

        `event` says whether it fired. One that was disabled, or still running at the end, is censored.
        """
        rows = {}
        for transition, pieces in self._risks.pieces.items():
            by_spell: dict[int, list[RiskPiece]] = {}
            for piece in pieces:
                by_spell.setdefault(piece.spell, []).append(piece)
            for spell, own_pieces in by_spell.items():
                first = own_pieces[0]
                last = own_pieces[-1]
                token = first.name.token if isinstance(first.name, ClockName) else NOWHERE
                entry = float(first.clock.age(first.start))
                exit = float(last.clock.age(last.stop))
                rows[spell] = [transition, token, first.start, last.stop, entry, exit, last.fired]

        columns = ["transition", "token", "start", "stop", "entry", "exit", "event"]
        table = pd.DataFrame([rows[spell] for spell in sorted(rows)], columns=columns)
        return table.astype({"event": bool, "entry": float, "exit": float})

    def log_likelihood(self, model: Net | Process | None = None) -> float:
        """Of this path, under the model that made it or one that differs in its hazards, factors or parameters.

        It covers the times and causes of the firings, and a net's choices of target and partner. Other random draws,
        and the order of firings at one instant, are taken as given.
        """
        risks = self._risks_under(model)
        if risks.impossible:
            return -math.inf
        exposures = (exposure(pieces, risks.shared[name]) for name, pieces in risks.pieces.items())
        return risks.log_choices + sum(map(log_likelihood, exposures))

    def plot(self, ax: Axes | None = None, places: Sequence[Hashable] | None = None) -> Axes:
        """Draw the counts over time, of all places or those named, and return the axes."""
        return plots.draw_counts(self.counts(np.linspace(0, self.end, PLOTTED_TIMES)), places, ax)

    def _counts(self, times: Array) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def _risks(self) -> Risks:
        """Under its own model. A net's leaves out the chance of its choices."""
        raise NotImplementedError

    def _risks_under(self, model: object) -> Risks:
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        story = (
            f"A run of {counted(len(self.events), 'event')} to time {self.end:.6g}, where it stopped because "
            f"{WHY_STOPPED[self.stopped]}. Sampler: {self.sampler}."
        )
        counts = self.counts([0, self.end]).set_axis(["at the start", "at the end"])
        return [story, counts.T.rename_axis("place").reset_index()]


@dataclass(frozen=True, eq=False, repr=False)
class NetRun(Run):
    _trace: Trace

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each firing in order: time, transition, token, source, target; and `other` where nets have partners."""
        plan = self._trace.plan
        firings = self._trace.firings
        transitions = [step.name for step in plan.steps]
        columns = {
            "time": firings["time"].copy(),
            "transition": pd.Categorical.from_codes(firings["rule"], transitions, validate=False),
            "token": firings["token"].copy(),
            "source": pd.Categorical.from_codes(firings["source"], plan.places, validate=False),
            "target": pd.Categorical.from_codes(firings["target"], plan.places, validate=False),
        }
        if any(step.by or step.partner for step in plan.steps):
            partners = self._trace.effects[self._trace.effects["kind"] == PARTNER]
            columns["other"] = np.full(len(firings), NOWHERE)
            columns["other"][partners["event"]] = partners["token"]
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def tokens(self) -> pd.DataFrame:
        """The tokens at the end, by id, with their places and properties. Those that were only counted have id -1."""
        trace = self._trace
        plan = trace.plan

        arrivals = trace.arrivals()
        is_present = ends_of_runs(arrivals.token) & (arrivals.target != NOWHERE)
        ids = arrivals.token[is_present]
        last_event = len(trace.times) - 1
        table = property_table(plan, trace.properties(ids, np.full(len(ids), last_event)))

        # Those that were only counted come after them, with no properties.
        only_counted = trace.counts(np.array([math.inf]))[0] * ~plan.tracked
        if only_counted.sum() > MOST_TOKENS:
            raise InputError(f"There are {only_counted.sum():,} plain tokens, too many to list. Use counts.")
        ids = np.append(ids, np.full(only_counted.sum(), NOWHERE))
        places = np.append(arrivals.target[is_present], np.repeat(np.arange(len(plan.places)), only_counted))

        table = table.reindex(range(len(ids))).rename(columns={"place": "place_property"})
        table.insert(0, "place", pd.Categorical.from_codes(places, plan.places))
        return table.set_axis(pd.Index(ids, name="token"))

    def observations(self) -> Observations:
        """Each token's stays in places, censored at the end, with its properties on arrival as covariates."""
        if self._trace.plan.tracked.any():
            return stays_of(self._trace, self.end)
        return super().observations()

    def _counts(self, times: Array) -> pd.DataFrame:
        return pd.DataFrame(self._trace.counts(times), columns=self._trace.plan.places)

    @cached_property
    def _risks(self) -> Risks:
        return replay_net(self._trace.plan, self._trace, self.end)

    def _risks_under(self, model: object) -> Risks:
        own = self._trace.plan
        plan = bind(model) if isinstance(model, Net) else own
        if not isinstance(model, Net | None) or own.outline() != plan.outline():
            raise InputError(
                "The model must be a net with the run's places, transitions and properties, in the same order."
            )
        return replay_net(own.with_rates_of(plan), self._trace, self.end, with_choices=True)


@dataclass(frozen=True, eq=False, repr=False)
class ProcessRun(Run):
    _running: RunningProcess

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each firing in order. A process has no tokens, so only time and transition are filled."""
        return pd.DataFrame(
            {
                "time": np.array(self._running.times),
                "transition": pd.Series(self._running.names, dtype=object),
                "token": NOWHERE,
                "source": None,
                "target": None,
            }
        )

    @property
    def substates(self) -> dict[Hashable, Any]:
        """The state at the end."""
        return dict(self._running.state.substates)

    def _counts(self, times: Array) -> pd.DataFrame:
        histories = self._running.histories
        columns = [step_values(np.array(one.times), np.array(one.values), times) for one in histories.values()]
        values = np.reshape(columns, (len(histories), len(times))).T
        if np.array_equal(values, np.round(values.clip(-LARGEST_WHOLE, LARGEST_WHOLE))):
            values = values.astype(np.int64)
        return pd.DataFrame(values, columns=pd.Index(list(histories), tupleize_cols=False))

    @cached_property
    def _risks(self) -> Risks:
        return risks_of_process(self._running, self.end)

    def _risks_under(self, model: object) -> Risks:
        if model is None:
            return self._risks
        if not isinstance(model, Process):
            raise InputError("This is the run of a Process, so the model must be one.")
        return replay_process(model, self._running, self.end)


def counts_of(run: Run, times: Array) -> pd.DataFrame:
    """At ascending `times`. After its end, a run keeps its last counts."""
    return run._counts(times)


def risks_of(run: Run, model: object = None) -> Risks:
    """When each clock of a run was at risk, under the model that made it or under another."""
    return run._risks if model is None else run._risks_under(model)


def trace_of(run: NetRun) -> Trace:
    return run._trace

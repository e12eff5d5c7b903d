"""`Run`: one simulated path."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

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
from workbench.simulation.reference.processes import RunningProcess
from workbench.simulation.results import plots
from workbench.simulation.results.exposure import exposure, log_likelihood
from workbench.simulation.results.replay import Risks, replay_net, replay_process, risks_of_process
from workbench.simulation.results.stays import property_table, stays_of
from workbench.simulation.results.trace import PARTNER, Trace

WHY = {
    limits.TIME: "the time was up",
    limits.CONDITION: "the stop condition held",
    limits.EVENTS: "it reached max_events",
    limits.ABSORBED: "nothing more could fire",
    limits.FAULT: "of an error",
}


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
        if (asked < 0).any() or (self.stopped != limits.ABSORBED and (asked > self.end * (1 + 1e-12)).any()):
            raise InputError(
                f"The run is known from time 0 to {self.end:g}, where it stopped because {WHY[self.stopped]}."
            )
        distinct, slot = np.unique(asked, return_inverse=True)
        return self._counts(distinct).iloc[slot].set_axis(pd.Index(asked, name="time"))

    def observations(self) -> Observations:
        """Each token's stays in places, censored at the end. Where there are no tokens to follow, the risk spells."""
        table = self.risk_spells()
        codes, names = pd.factorize(table.transition.map(str))
        entry, exit = table.entry.to_numpy(), table.exit.to_numpy()
        spells = Spells.unrelated(codes, np.where(table.event, len(names), CENSORED), entry.clip(0), exit)
        watched = (exit > spells.entry) | (exit == 0) & spells.ended
        return Observations(Dataset(spells.take(watched), (*names, "fired"), spells.row, table[["start"]]))

    def risk_spells(self) -> pd.DataFrame:
        """Each span in which a clock was enabled, from `start` to `stop`, when its age ran from `entry` to `exit`.

        `event` says whether it fired. One that was disabled, or still running at the end, is censored.
        """
        rows: dict[int, list[Any]] = {}
        for name, pieces in self._risks.pieces.items():
            for piece in pieces:
                first = [
                    name,
                    self._token_of(piece.name),
                    piece.start,
                    0.0,
                    float(piece.clock.age(piece.start)),
                    0.0,
                    False,
                ]
                row = rows.setdefault(piece.spell, first)
                row[3], row[5], row[6] = piece.stop, float(piece.clock.age(piece.stop)), piece.fired
        columns = ["transition", "token", "start", "stop", "entry", "exit", "event"]
        return pd.DataFrame([rows[spell] for spell in sorted(rows)], columns=columns).astype(
            {"event": bool, "entry": float, "exit": float}
        )

    def log_likelihood(self, model: Net | Process | None = None) -> float:
        """Of this path, under the model that made it or one that differs in its hazards, factors or parameters.

        It covers the times and causes of the firings, and a net's choices of target and partner. Other random draws,
        and the order of firings at one instant, are taken as given.
        """
        risks = self._risks_under(model)
        if risks.impossible:
            return -math.inf
        return risks.log_choices + sum(
            log_likelihood(exposure(pieces, risks.shared[name])) for name, pieces in risks.pieces.items()
        )

    def plot(self, ax: Any = None, places: list[Any] | None = None) -> Any:
        """Draw the counts over time, of all places or those named, and return the axes."""
        return plots.draw_counts(self.counts(np.linspace(0, self.end, 1000)), places, ax)

    def _counts(self, times: Array) -> pd.DataFrame:
        raise NotImplementedError

    @property
    def _risks(self) -> Risks:
        raise NotImplementedError

    def _risks_under(self, model: Any) -> Risks:
        raise NotImplementedError

    def _token_of(self, name: Any) -> int:
        return NOWHERE

    def _blocks(self) -> list[Block]:
        story = (
            f"A run of {counted(len(self.events), 'event')} to time {self.end:.6g}, where it stopped because "
            f"{WHY[self.stopped]}."
        )
        ends = self.counts([0, self.end]).set_axis(["at the start", "at the end"]).T.rename_axis("place").reset_index()
        return [f"{story} Sampler: {self.sampler}.", ends]


@dataclass(frozen=True, eq=False, repr=False)
class NetRun(Run):
    _trace: Trace

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each firing in order: time, transition, token, source, target; and `other` where nets have partners."""
        log, plan = self._trace.firings, self._trace.plan
        names = {"rule": [step.name for step in plan.steps], "source": plan.places, "target": plan.places}
        rule, source, target = (pd.Categorical.from_codes(log[key], own, validate=False) for key, own in names.items())
        columns = {
            "time": log["time"].copy(),
            "transition": rule,
            "token": log["token"].copy(),
            "source": source,
            "target": target,
        }
        if any(step.by or step.partner for step in plan.steps):
            partners = self._trace.effects[self._trace.effects["kind"] == PARTNER]
            columns["other"] = np.full(len(log), NOWHERE)
            columns["other"][partners["event"]] = partners["token"]
        return pd.DataFrame(columns, copy=False)

    @cached_property
    def tokens(self) -> pd.DataFrame:
        """The tokens at the end, by id, with their places and properties. Those that were only counted have id -1."""
        trace, plan = self._trace, self._trace.plan
        token, _, _, place = trace.arrivals()
        present = ends_of_runs(token) & (place != NOWHERE)
        table = property_table(plan, trace.properties(token[present], np.full(present.sum(), len(trace.times) - 1)))
        plain = trace.counts(np.array([math.inf]))[0] * ~plan.tracked
        if plain.sum() > MOST_TOKENS:
            raise InputError(f"There are {plain.sum():,} plain tokens, too many to list. Use counts.")
        places = np.append(place[present], np.repeat(np.arange(len(plain)), plain))
        table = table.reindex(range(len(places))).rename(columns={"place": "place_property"})
        table.insert(0, "place", pd.Categorical.from_codes(places, plan.places))
        return table.set_axis(pd.Index(np.append(token[present], np.full(plain.sum(), NOWHERE)), name="token"))

    def observations(self) -> Observations:
        """Each token's stays in places, censored at the end, with its properties on arrival as covariates."""
        return stays_of(self._trace, self.end) if self._trace.plan.tracked.any() else super().observations()

    def _counts(self, times: Array) -> pd.DataFrame:
        return pd.DataFrame(self._trace.counts(times), columns=self._trace.plan.places)

    @cached_property
    def _risks(self) -> Risks:
        return replay_net(self._trace.plan, self._trace, self.end)

    def _risks_under(self, model: Any) -> Risks:
        own = self._trace.plan
        plan = bind(model) if isinstance(model, Net) else own
        if not isinstance(model, Net | None) or own.outline() != plan.outline():
            raise InputError(
                "The model must be a net with the run's places, transitions and properties, in the same order."
            )
        return replay_net(own.with_rates_of(plan), self._trace, self.end, with_choices=True)

    def _token_of(self, name: Any) -> int:
        return int(name[1])


@dataclass(frozen=True, eq=False, repr=False)
class ProcessRun(Run):
    _running: RunningProcess
    _key: int

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each firing in order. A process has no tokens, so only time and transition are filled."""
        names = pd.Series(self._running.names, dtype=object)
        return pd.DataFrame(
            {
                "time": np.array(self._running.times),
                "transition": names,
                "token": NOWHERE,
                "source": None,
                "target": None,
            }
        )

    @property
    def substates(self) -> dict[Any, Any]:
        """The state at the end."""
        return dict(self._running.state._values)

    def _counts(self, times: Array) -> pd.DataFrame:
        history = self._running.history
        values = np.reshape(
            [step_values(np.array(when), np.array(what), times) for when, what in history.values()],
            (len(history), len(times)),
        ).T
        whole = np.array_equal(values, np.round(values.clip(-1e15, 1e15)))
        return pd.DataFrame(
            values.astype(np.int64) if whole else values, columns=pd.Index(list(history), tupleize_cols=False)
        )

    @cached_property
    def _risks(self) -> Risks:
        self._running.watch.finish(self.end)
        return risks_of_process(self._running.watch)

    def _risks_under(self, model: Any) -> Risks:
        if not isinstance(model, Process | None):
            raise InputError("This is the run of a Process, so the model must be one.")
        return (
            self._risks
            if model is None
            else replay_process(model, self._key, self._running.times, self._running.names, self.end)
        )

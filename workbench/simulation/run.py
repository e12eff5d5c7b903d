"""`Run`: one simulated path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from workbench.common.arrays import Array, previous, starts_of_runs
from workbench.model.net import Net
from workbench.observations.observations import Observations
from workbench.observations.spells import CENSORED, Spells

MOVE = np.dtype([("time", "f8"), ("rule", "i4"), ("token", "i4"), ("source", "i4"), ("target", "i4")], align=True)


@dataclass(frozen=True, eq=False)
class Run:
    _net: Net
    _log: Array
    end: float

    @cached_property
    def events(self) -> pd.DataFrame:
        log, places = self._log, list(self._net.places)
        rules = pd.Categorical.from_codes(log["rule"], list(self._net.transitions))
        ends = {end: pd.Categorical.from_codes(log[end], places) for end in ("source", "target")}
        return pd.DataFrame({"time": log["time"], "transition": rules, "token": log["token"], **ends})

    def observations(self) -> Observations:
        (places, ages), log, rules = self._net._tokens(), self._log, self._net.transitions.values()
        token = np.concatenate([np.arange(len(places)), log["token"]])
        order = np.argsort(token, kind="stable")
        token, state = token[order], np.concatenate([places, log["target"]])[order]
        start, first = np.concatenate([0 * ages, log["time"]])[order], starts_of_runs(token)
        last = previous(first[::-1], True)[::-1]
        stop, outcome = np.where(last, self.end, np.roll(start, -1)), np.where(last, CENSORED, np.roll(state, -1))
        forward = any(rule.forward for rule in rules)
        zero = np.where(first | forward, -ages[token], start)
        end, ones = stop - zero, np.ones(len(token))
        spells = Spells(token, state, outcome, start - zero, end, end, zero + ages[token], ones, token)
        watched = np.isin(state, [list(self._net.places).index(rule.source) for rule in rules])
        ids, clock = np.arange(len(places)), "forward" if forward else "reset"
        return Observations(spells.take(watched), tuple(self._net.places), ids, pd.DataFrame(index=ids), clock)

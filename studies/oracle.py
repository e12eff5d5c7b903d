"""Judges a run of a random net by the definition of first reaction, working every hazard out afresh at every step.

It shares no code with the samplers. Under the definition, the total hazard integrated between firings is a unit
exponential, and the winner is drawn in proportion to its hazard.
"""

import numpy as np

from studies.random_nets import AGE, MEANINGS, count
from workbench.simulation.trace import PARTNER, SET

TURNS = np.arange(0, 20, 0.5)  # every calendar and every rule on time changes only at one of these


def factor_at(calendar, time):
    if calendar is None:
        return 1.0
    return calendar.factors[np.searchsorted(calendar.starts, time % (calendar.period or np.inf), side="right") - 1]


def reading(pace, low, high):
    """A pace integrated between two times."""
    cuts = np.unique(np.clip(np.concatenate([-TURNS, TURNS, [low, high]]), low, high)) if pace else [low, high]
    rate = [factor_at(pace, max(t, 0) if pace and not pace.period else t) for t in np.add(cuts[1:], cuts[:-1]) / 2]
    return float(np.diff(cuts) @ rate)


class World:
    def __init__(self, specs, table):
        self.specs, self.now = specs, 0.0
        self.tokens = dict(enumerate(table.to_dict("records")))
        self.ages = {}  # by rule, token and sender; a contact's own is that of its sender, with no token
        self.rates = {}
        self.look(starting=True)

    def look(self, starting=False):
        """Which clocks are enabled just after now, and with what factors."""
        time, self.now = self.now, self.now + 1e-12
        old, self.rates, kept = self.ages, {}, {}
        for spec in self.specs:
            holders = [i for i, t in self.tokens.items() if t["place"] in ([spec.by] if spec.by else spec.sources)]
            if spec.options.get("memory") == "resume":
                kept |= {key: age for key, age in old.items() if key[0] == spec.name}
            for holder in holders if spec.sources else [-1]:
                token, key = self.tokens.get(holder), (spec.name, holder)
                start = token["elapsed"] if starting and token else 0.0
                if clock := spec.options.get("clock"):
                    old[key] = reading(spec.options.get("pace"), token["born"] if clock != "0" else 0.0, time)
                edges = dict(enumerate(spec.edges[holder])) if spec.by and holder < 6 else {}
                for me, weight in edges.items() if spec.by else [(holder, 1.0)]:
                    if weight and self.enabled(spec, me):
                        factor = MEANINGS[spec.options.get("factor")](self, self.tokens.get(me))
                        self.rates[spec.name, holder, me] = (
                            spec,
                            weight * factor * factor_at(spec.options.get("calendar"), self.now),
                        )
                if spec.by or (spec.name, holder, holder) in self.rates:
                    kept[key] = old.get(key, start)
        self.ages, self.now = kept, time

    def enabled(self, spec, me):
        token = self.tokens.get(me)
        if spec.sources and (token is None or token["place"] not in spec.sources):
            return False
        others = [t for i, t in self.tokens.items() if i != me]
        supplied = all(count(self, p, lambda t: t is not token) >= n for p, n in spec.options.get("takes", {}).items())
        partnered = not spec.partner or any(t["place"] == spec.partner and t["x"] > 0 for t in others)
        return supplied and partnered and MEANINGS[spec.options.get("when")](self, token)

    def advance(self, end):
        """Go on to `end`, and return each rule's hazard integrated on the way."""
        spent = dict.fromkeys((spec.name for spec in self.specs), 0.0)
        turns = np.unique([*TURNS, *(token["born"] + AGE for token in self.tokens.values()), end])
        for turn in turns[(turns > self.now) & (turns <= end)]:
            speeds = {spec.name: factor_at(spec.options.get("pace"), self.now + 1e-12) for spec in self.specs}
            running = {key[:2] for key in self.rates} | {
                k for k in self.ages if any(s.by and s.name == k[0] for s in self.specs)
            }
            later = {key: self.ages[key] + speeds[key[0]] * (turn - self.now) for key in running}
            for (name, holder, _), (spec, factor) in self.rates.items():
                spent[name] += (
                    factor * np.diff(spec.hazard.cumulative_hazard([self.ages[name, holder], later[name, holder]]))[0]
                )
            self.ages |= later
            self.now = turn
            if turn < end:
                self.look()
        return spent

    def hazards(self):
        return {
            key: (speed := factor * factor_at(spec.options.get("pace"), self.now))
            and speed * spec.hazard.hazard(self.ages[key[:2]])
            for key, (spec, factor) in self.rates.items()
        }

    def apply(self, key, move, effects, plan):
        name, holder, me = key
        spec = next(spec for spec in self.specs if spec.name == name)
        for kind, token, source, target, value in [(-1, *move, 1.0), *effects]:
            if kind == SET:
                self.tokens[token][list(plan.words.properties)[source]] = value
            elif token >= 0:
                assert source < 0 or self.tokens[token]["place"] == plan.places[source]
                self.tokens.setdefault(token, {})["place"] = plan.places[target] if target >= 0 else None
        self.tokens = {index: token for index, token in self.tokens.items() if token["place"]}
        if not spec.by:
            self.ages.pop((name, holder))
        for other in (other for other in self.specs if other.name == spec.options.get("restarts")):
            self.ages.pop((other.name, me if other.sources else -1), None)
        self.look()


class Evidence:
    """Pooled over runs. The hazard left over at the end of one run counts towards the next firing."""

    def __init__(self):
        self.steps, self.winners, self._carried = [], [], 0.0
        self._rng = np.random.default_rng(0)

    def add(self, run, specs, table):
        world, trace = World(specs, table), run._trace
        for event, (time, rule, *move) in enumerate(trace.firings.tolist()):
            self.steps.append(self._carried + sum(world.advance(time).values()))
            self._carried, spec = 0.0, specs[rule]
            effects = [row[1:] for row in trace.effects[trace.effects["event"] == event].tolist()]
            me = move[0] if spec.sources else -1
            key = spec.name, next(row[1] for row in effects if row[0] == PARTNER) if spec.by else me, me
            hazards = world.hazards()
            assert hazards.get(key, 0) > 0, f"{key} fired at {time} with no hazard"
            # Ordered by size, so that a bias towards high or low hazards shows.
            lower = sum(rate for other, rate in hazards.items() if (rate, other) < (hazards[key], key))
            self.winners.append((lower + self._rng.random() * hazards[key]) / sum(hazards.values()))
            world.apply(key, move, effects, trace.plan)
        self._carried += sum(world.advance(run.end).values())

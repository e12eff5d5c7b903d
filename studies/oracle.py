"""Judges a run of a random net by the rules in docs/models.md, working every hazard out afresh at every step.

It shares no code with the samplers. The total hazard integrated between firings must be a unit exponential, and the
winner must be drawn in proportion to its hazard. A fixed time is a jump in that integral, and ties go by random rank.
A firing that the rules forbid, or the lack of one that they demand, raises `RuleBroken`.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from studies.random_nets import AGE, ENDS, FIXED_TIMES, MEANINGS, Scope, Spec, count
from workbench.simulation.results.run import trace_of
from workbench.simulation.results.trace import PARTNER, SET

TURNS = np.arange(0, 20, 0.5)  # every calendar and every rule on time changes only at one of these
ROUNDING = 2e-12  # times and ages this close are the same
CLOSING = 1e-8  # this close to the end of a bounded hazard, its integral is taken as infinite
START, THRESHOLDS, FIRING = "start", "thresholds", "firing"  # what has just happened
RANKS, RANK_WEIGHTS = np.polynomial.legendre.leggauss(32)


class RuleBroken(AssertionError):
    pass


class Key(NamedTuple):
    rule: str
    holder: int  # the token whose age the clock has: a contact's sender, or -1 for a reaction
    token: int


class Clock(NamedTuple):
    spec: Spec
    factor: float
    lapses: bool  # once past the end of its hazard it never fires, where others are overdue
    must_fire: bool  # before the end of its bounded hazard


class Chance(NamedTuple):
    """Of firing at this very instant: `1 - exp(-jump)`. Those from one look at the clocks draw their ranks together."""

    jump: float
    look: int


def factor_at(calendar, time):
    if calendar is None:
        return 1.0
    return calendar.factors[np.searchsorted(calendar.starts, time % (calendar.period or inf), side="right") - 1]


def reading(pace, low, high, speed_at, turns):
    """A pace times a speed, integrated between two times. `turns` are further times at which the speed may change."""
    cuts = np.unique(np.clip(np.concatenate([-TURNS, TURNS, turns, [low, high]]), low, high))
    middles = np.add(cuts[1:], cuts[:-1]) / 2
    rate = [factor_at(pace, t if pace and pace.period else max(t, 0)) * speed_at(t) for t in middles]
    return float(np.diff(cuts) @ rate)


def jump_at(hazard, age):
    for time in FIXED_TIMES.get(hazard, ()):
        if abs(age - time) < 2 * ROUNDING:
            return hazard.cumulative_hazard(time + 1e-9) - hazard.cumulative_hazard(time - 1e-9)
    return 0.0


def is_over(hazard, age):
    return (hazard in FIXED_TIMES or hazard in ENDS) and hazard.cumulative_hazard(age + 2 * ROUNDING) == inf


def smooth_rise(hazard, low, high):
    """Of the cumulative hazard between two ages that have no fixed time between them."""
    if hazard in FIXED_TIMES:
        low, high = low + 2 * ROUNDING, high - 2 * ROUNDING
    high = min(high, ENDS.get(hazard, inf) - CLOSING)
    if high <= low or is_over(hazard, low):
        return 0.0
    return np.diff(hazard.cumulative_hazard([low, high]))[0]


class World:
    def __init__(self, specs, tokens):
        self.specs, self.tokens, self.now = {spec.name: spec for spec in specs}, tokens, 0.0
        self.ages = {}  # by rule and holder
        self.lived = {}  # the same: the time lived before the run, until the clock first runs and it becomes an age
        self.speeds = {}  # the same: `speed` times `pace`, from the last look on
        self.spent = set()  # the same, for clocks with a stated origin that have fired
        self.clocks, self.chances, self.looks = {}, {}, 0
        self.trials = []  # the size of each jump of the total hazard, and whether something fired at it
        self.look(START)

    def look(self, after, restarted=()):
        """Which clocks are enabled just after now, with what factors, and which can fire at this very instant."""
        ages = {key: age for key, age in self.ages.items() if key not in restarted}
        clocks, chances = (
            {key: value for key, value in old.items() if key[:2] not in restarted}
            for old in (self.clocks, self.chances)
        )
        self.ages, self.clocks, self.chances, self.looks = {}, {}, {}, self.looks + 1
        self.lived = {key: time for key, time in self.lived.items() if key not in restarted}
        speeds, self.speeds = self.speeds, {}
        for spec in self.specs.values():
            resumes = spec.options.get("memory") == "resume"
            self.ages |= {key: age for key, age in ages.items() if resumes and key[0] == spec.name}
            for holder in self._holders(spec):
                factors = dict(self._factors(spec, holder))
                if not (factors or resumes or spec.by):
                    continue
                if after == START and holder in self.tokens:
                    self.lived[spec.name, holder] = self.tokens[holder]["elapsed"]
                is_running = bool(factors or spec.by)
                self.ages[spec.name, holder] = self._age(spec, holder, ages, is_running)
                if is_running:
                    self.speeds[spec.name, holder] = self._speed(spec, holder)
                # One that starts just now has come to its age at the speed that it would have had.
                was_ageing = speeds.get((spec.name, holder), self._speed(spec, holder, -ROUNDING)) > 0
                for token, factor in factors.items():
                    key = Key(spec.name, holder, token)
                    reached = after == THRESHOLDS and was_ageing
                    self._enable(key, factor, reached, clocks.get(key), chances.get(key))

    def _holders(self, spec):
        if not spec.sources:
            return [-1]
        return [index for index, token in self.tokens.items() if token["place"] in (spec.by or spec.sources)]

    def _age(self, spec, holder, ages, is_running):
        key, token = (spec.name, holder), self.tokens.get(holder)
        lived = self.lived.pop(key, 0.0) if is_running else 0.0
        if clock := spec.options.get("clock"):
            if key in ages and spec.options.get("speed"):
                return ages[key]
            origin = 0.0 if clock == "0" else token["born"]
            return self._gathered(spec, token, spec.options.get("pace"), origin, self.now)
        return self._gathered(spec, token, None, -lived, 0.0) if lived else ages.get(key, 0.0)

    def _gathered(self, spec, token, pace, start, end):
        """The age over a past in which only the time was other than it is now."""
        speed = spec.options.get("speed")
        if not (pace or speed):
            return end - start
        turns = [token["born"] + AGE] if token else []
        return reading(pace, start, end, lambda t: MEANINGS[speed](Scope(t, self.tokens, spec.places), token), turns)

    def _speed(self, spec, holder, offset=ROUNDING):
        scope = Scope(self.now + offset, self.tokens, spec.places)
        speed = MEANINGS[spec.options.get("speed")](scope, self.tokens.get(holder))
        return speed * factor_at(spec.options.get("pace"), scope.now)

    def _factors(self, spec, holder):
        """For each token that the holder's clock is enabled to move."""
        scope = Scope(self.now + ROUNDING, self.tokens, spec.places)
        weights = {holder: 1.0}
        if spec.by:
            nodes = {index: token["node"] for index, token in self.tokens.items() if token.get("part") == spec.part}
            weights = {index: spec.edges[nodes[holder], node] for index, node in nodes.items() if holder in nodes}
        for index, weight in weights.items():
            if weight and self._is_enabled(spec, scope, self.tokens.get(index)):
                factor = MEANINGS[spec.options.get("factor")](scope, self.tokens.get(index))
                yield index, weight * factor * factor_at(spec.options.get("calendar"), scope.now)

    def _is_enabled(self, spec, scope, me):
        if spec.sources and me["place"] not in spec.sources:
            return False
        supplied = all(count(scope, p, lambda t: t is not me) >= n for p, n in spec.options.get("takes", {}).items())
        partnered = not spec.partner or count(scope, spec.partner, lambda t: t is not me and t["x"] > 0)
        return supplied and partnered and MEANINGS[spec.options.get("when")](scope, me)

    def _enable(self, key, factor, reached, before, chance):
        """`before` and `chance` are what the clock was at the last look, unless it has only now started.

        `reached` says that it has aged right up to this instant, in which nothing has fired yet.
        """
        spec, age, spent = self.specs[key.rule], self.ages[key[:2]], key[:2] in self.spent
        lapses = bool(spec.by) or spent
        in_time = age < ENDS.get(spec.hazard, inf) - CLOSING / 2 or bool(before and before.must_fire)
        self.clocks[key] = Clock(spec, factor, lapses, factor > 0 and (in_time or not lapses))
        if factor == 0:
            return
        started = before is None and abs(age) < ROUNDING and not spent
        if chance:
            self.chances[key] = chance
        elif is_over(spec.hazard, age) and not lapses:
            self.chances[key] = Chance(inf, self.looks)
        elif (reached or started) and (jump := jump_at(spec.hazard, age)):
            self.chances[key] = Chance(factor * jump, self.looks)

    def new_jump(self):
        """The jump of the total hazard now. None if some clock has lost a tie, which tells of its rank."""
        if any(chance.look != self.looks for chance in self.chances.values()):
            return None
        return sum(chance.jump for chance in self.chances.values())

    def leave_instant(self):
        """With no more firings in it. Returns the jump that was survived."""
        for key, chance in self.chances.items():
            if chance.jump == inf:
                raise RuleBroken(f"{key} was due at {self.now}, and did not fire")
        survived, self.chances = self.new_jump() or 0.0, {}
        if survived:
            self.trials.append((survived, False))
        return survived

    def advance(self, end):
        """Go on to `end` with no firing, and return the total hazard integrated on the way."""
        total = 0.0
        while self.now < end - ROUNDING:
            total += self.leave_instant()
            speeds = self.speeds
            turn = min(time for time in self._turns(speeds, end) if time > self.now + ROUNDING)
            later = {key: self.ages[key] + speed * (turn - self.now) for key, speed in speeds.items()}
            for key, clock in self.clocks.items():
                hazard, low, high = clock.spec.hazard, self.ages[key[:2]], later[key[:2]]
                if clock.must_fire and high > ENDS.get(hazard, inf) - 2 * ROUNDING:
                    raise RuleBroken(f"{key} came to the end of its hazard at {turn}, and had not fired")
                total += clock.factor * smooth_rise(hazard, low, high)
            self.ages |= later
            self.now = turn
            self.look(THRESHOLDS)
        return total

    def _turns(self, speeds, end):
        yield from (end, *TURNS, *(token["born"] + AGE for token in self.tokens.values()))
        for key, speed in speeds.items():
            hazard = self.specs[key[0]].hazard
            ends = [ENDS[hazard] - CLOSING, ENDS[hazard]] if hazard in ENDS else []
            yield from (
                self.now + (age - self.ages[key]) / speed for age in (*FIXED_TIMES.get(hazard, ()), *ends) if speed
            )

    def closing(self):
        """The clocks that are all but at the end of a bounded hazard."""
        return {
            key
            for key, clock in self.clocks.items()
            if clock.factor and 2 * ROUNDING < ENDS.get(clock.spec.hazard, inf) - self.ages[key[:2]] < CLOSING
        }

    def hazards(self):
        rates = {}
        for key, (spec, factor, _, _) in self.clocks.items():
            speed, age = factor * self.speeds[key[:2]], self.ages[key[:2]]
            rates[key] = speed * spec.hazard.hazard(age) if speed and not is_over(spec.hazard, age) else 0.0
        return rates

    def chances_of_being_first(self):
        """p_i * integral over its rank u of the product, over the others, of (1 - p_j * u)."""
        chances = -np.expm1(-np.array([chance.jump for chance in self.chances.values()]))
        not_before = 1 - chances[:, None] * (RANKS + 1) / 2
        return dict(zip(self.chances, chances * ((not_before.prod(axis=0) / not_before) @ RANK_WEIGHTS)))

    def apply(self, key, move, effects, plan):
        spec, names = self.specs[key.rule], [*plan.places, None]
        if spec.sources and names[move[2]] not in spec.targets[names[move[1]]]:
            raise RuleBroken(f"{key} led from {names[move[1]]} to {names[move[2]]}")
        for kind, token, source, target, value in [(-1, *move, 1.0), *effects]:
            if kind == SET:
                self.tokens[token][list(plan.words.properties)[source]] = value
            elif token >= 0:
                if source >= 0 and self.tokens[token]["place"] != names[source]:
                    raise RuleBroken(f"token {token} left {names[source]}, where it was not")
                self.tokens.setdefault(token, {})["place"] = names[target]
        self.tokens = {index: token for index, token in self.tokens.items() if token["place"]}

        restarted = set() if spec.by else {key[:2]}
        if other := self.specs.get(spec.options.get("restarts")):
            restarted.add((other.name, key.token if other.sources else -1))
        if spec.options.get("clock"):
            self.spent.add(key[:2])
        self.chances.pop(key, None)
        self.look(FIRING, restarted)


class Evidence:
    """Pooled over runs. The hazard left over at the end of one run counts towards the next firing.

    `steps` should be unit exponential; `winners` and `ties` uniform. Each of `trials` is a jump, and whether something
    fired at it, which has the chance `1 - exp(-jump)`.
    """

    def __init__(self):
        self.steps, self.winners, self.ties, self.trials, self._carried = [], [], [], [], 0.0
        self._rng = np.random.default_rng(0)

    def add(self, run, specs, table, most_events):
        tokens, firings = dict(enumerate(table.to_dict("records"))), trace_of(run).firings
        if run.sampler != "independent":
            return self._follow(run, World(specs, tokens), np.arange(len(firings)), most_events)
        # Lives that cannot meet are listed one before another at a common time, so each is judged by itself.
        for index, token in tokens.items():
            self._follow(run, World(specs, {index: token}), np.flatnonzero(firings["token"] == index), most_events)

    def _follow(self, run, world, events, most_events):
        trace = trace_of(run)
        for event in events[:most_events]:
            time, rule, *move = trace.firings[event].tolist()
            spec = world.specs[trace.plan.steps[rule].name]
            effects = [row[1:] for row in trace.effects[trace.effects["event"] == event].tolist()]
            me = move[0] if spec.sources else -1
            key = Key(spec.name, next(row[1] for row in effects if row[0] == PARTNER) if spec.by else me, me)
            self._carried += world.advance(time)
            self._judge(world, key)
            world.apply(key, move, effects, trace.plan)
        if len(events) < most_events:
            self._carried += world.advance(run.end)
            self._carried += world.leave_instant()
        self.trials += world.trials

    def _judge(self, world, key):
        closing = world.closing()
        if key in closing or (closing and key in world.chances):
            self._end_step(inf)
        elif key in world.chances:
            jump = world.new_jump()
            if jump is not None:
                self._end_step(jump)
                world.trials.append((jump, True))
            alike = set(world.chances.values()) == {Chance(inf, world.chances[key].look)}
            if len(world.chances) > 1 and (alike or jump is not None):
                self.ties.append(self._position(key, world.chances_of_being_first(), lambda other, _: other))
        elif (hazards := world.hazards()).get(key, 0) > 0:
            if any(chance.jump == inf for chance in world.chances.values()):
                raise RuleBroken(f"{key} fired at {world.now}, before a clock that was due")
            self._end_step(0.0)
            # Ordered by size, so that a bias towards high or low hazards shows.
            self.winners.append(self._position(key, hazards, lambda other, rate: (rate, other)))
        else:
            raise RuleBroken(f"{key} fired at {world.now} with no hazard")

    def _end_step(self, jump):
        """The step ended somewhere within a jump: where, is an exponential cut off at the jump's size."""
        self.steps.append(self._carried - np.log1p(self._rng.random() * np.expm1(-jump)))
        self._carried = 0.0

    def _position(self, winner, shares, order):
        """A point within the winner's share, with the shares laid end to end from 0 to 1."""
        lower = sum(share for key, share in shares.items() if order(key, share) < order(winner, shares[winner]))
        return (lower + self._rng.random() * shares[winner]) / sum(shares.values())

"""Random nets that mix every feature. Each expression is paired with a plain function that means the same."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

import workbench as wb

PLACES = ["a", "b", "c"]
AGE = 1.5  # the threshold in every rule on age
CROWD = 12  # the tokens in a sharp net
HAZARDS = [
    wb.Exponential(0.5),
    wb.Exponential(1.0),
    wb.Weibull(2.5, 2),
    wb.Weibull(0.7, 2),
    wb.Gamma(3, 0.5),
    wb.LogNormal(0, 0.6).incomplete(0.3),
    wb.Piecewise([0, 0.5, 1.5], [1, 0, 1.5]),
]
FIXED_TIMES = {
    **{wb.Fixed(time): [time] for time in (0, 0.5, 1, 1.5)},
    wb.Fixed(0).incomplete(0.6): [0],
    wb.Fixed(1).incomplete(0.5): [1],
    wb.Mixture([wb.Fixed(0.5), wb.Exponential(1)], [0.4, 0.6]): [0.5],
}
ENDS = {wb.Uniform(0.5, 2): 2, wb.Triangular(0, 0.5, 1.5): 1.5, wb.Uniform(0, 0.3).delayed(0.7): 1}
CALENDARS = [wb.Calendar([0, 1, 1.5], [2, 0, 0.5], period=2.5), wb.Calendar([0, 2], [0.3, 1.5])]
STEEP = wb.Calendar([0, 0.5, 1.5], [4, 0.05, 4], period=2)


class Scope(NamedTuple):
    """What an expression sees. `places` gives those of the whole net that each of its own names stands for."""

    now: float
    tokens: dict
    places: dict


def count(world, place, test=lambda token: True):
    return sum(token["place"] in world.places[place] and test(token) for token in world.tokens.values())


def is_old(world, token):
    return world.now - token["born"] >= AGE


SHARED_FACTORS = {
    "0.2 + 0.6 * b": lambda w, me: 0.2 + 0.6 * count(w, "b"),
    "a * c / 4": lambda w, me: count(w, "a") * count(w, "c") / 4,
    "0.3 + count(a, other.x > 0)": lambda w, me: 0.3 + count(w, "a", lambda t: t["x"] > 0),
    "0.1 + total(c, other.x) / 3": lambda w, me: (
        0.1 + sum(x * count(w, "c", lambda t, x=x: t["x"] == x) for x in (1, 2)) / 3
    ),
    f"0.3 + count(b, other.age >= {AGE})": lambda w, me: 0.3 + count(w, "b", lambda t: is_old(w, t)),
}
OWN_FACTORS = {
    "0.5 + self.x": lambda w, me: 0.5 + me["x"],
    "(0.5 + self.x) * (1 + c) / 3": lambda w, me: (0.5 + me["x"]) * (1 + count(w, "c")) / 3,
    "0.4 * self.x + 0.3 * a": lambda w, me: 0.4 * me["x"] + 0.3 * count(w, "a"),
    "0.2 + count(a, other.x == self.x)": lambda w, me: 0.2 + count(w, "a", lambda t: t["x"] == me["x"]),
}
SHARED_GUARDS = {
    "b % 2 == 0": lambda w, me: count(w, "b") % 2 == 0,
    "time < 2 or time >= 3": lambda w, me: not 2 <= w.now < 3,
}
OWN_GUARDS = {
    "self.x != 1": lambda w, me: me["x"] != 1,
    f"self.age >= {AGE}": is_old,
    f"self.age < {AGE} or c > 1": lambda w, me: not is_old(w, me) or count(w, "c") > 1,
}
# They leap just as a fixed time comes, fall to 0, or are so small that a bounded time is put off to its very end.
SHARP_FACTORS = {
    "3 if time < 1 else 0.05": lambda w, me: 3 if w.now < 1 else 0.05,
    "0.05 if time >= 0.5 and time < 1 else 3": lambda w, me: 0.05 if 0.5 <= w.now < 1 else 3,
    f"0.05 if self.age >= {AGE} else 3": lambda w, me: 0.05 if is_old(w, me) else 3,
    "0.005 * (1 + b)": lambda w, me: 0.005 * (1 + count(w, "b")),
    "count(b, other.x == self.x) % 2": lambda w, me: count(w, "b", lambda t: t["x"] == me["x"]) % 2,
}
# Speeds are round, so that fixed times still tie and fall on thresholds. Some stop the clock, or differ before the run.
TIMED_SPEEDS = {
    "2": lambda w, me: 2,
    "0.5 if time < -0.5 or time >= 1 else 2": lambda w, me: 2 if -0.5 <= w.now < 1 else 0.5,
    "time < 0.5 or time >= 1.5": lambda w, me: not 0.5 <= w.now < 1.5,
}
SHARED_SPEEDS = {
    "0.5 * (1 + b % 3)": lambda w, me: 0.5 * (1 + count(w, "b") % 3),
    "c % 2": lambda w, me: count(w, "c") % 2,
}
OWN_SPEEDS = {
    "self.x": lambda w, me: me["x"],
    f"0.5 if self.age >= {AGE} else 1 + self.x": lambda w, me: 0.5 if is_old(w, me) else 1 + me["x"],
    "0.5 * (1 + count(a, other.x == self.x))": lambda w, me: 0.5 * (1 + count(w, "a", lambda t: t["x"] == me["x"])),
}
MEANINGS = SHARED_FACTORS | OWN_FACTORS | SHARP_FACTORS | SHARED_GUARDS | OWN_GUARDS | {None: lambda w, me: 1}
MEANINGS |= TIMED_SPEEDS | SHARED_SPEEDS | OWN_SPEEDS


@dataclass
class Spec:
    """A rule, for the oracle. `sources`, `targets` and `by` name places of the whole net, and the rest its part's."""

    name: str
    verb: str
    hazard: Any
    sources: list = field(default_factory=list)
    target: Any = None
    targets: dict = field(default_factory=dict)  # where each source can lead
    by: list = field(default_factory=list)
    edges: Any = None
    partner: str | None = None
    options: dict = field(default_factory=dict)
    part: str = ""
    places: dict = field(default_factory=lambda: {place: [place] for place in PLACES})


def random_net(seed, abrupt=False, homes=PLACES, takes=True):
    """The net, its rules, and its starting tokens. A fifth each are independent lives and plain counts.

    With `abrupt`, half of the hazards have a fixed or bounded time, and in most nets ages are round, so that they tie.
    """
    rng = np.random.default_rng(seed)
    kind = ["independent", "any" if abrupt else "counts", "any", "any", "any"][seed % 5]
    table = pd.DataFrame({"place": sorted(rng.choice(homes, 6)), "x": rng.integers(0, 3, 6), "born": -rng.random(6)})
    table["elapsed"] = rng.random(6) * (rng.random(6) < 0.5)
    if abrupt and rng.random() < 0.7:
        table[["born", "elapsed"]] = np.round(table[["born", "elapsed"]] * 2) / 2
    net = _placed(table)
    specs = [_random_rule(rng, index, kind, abrupt) for index in range(12 if seed % 10 == 1 and not abrupt else 5)]
    for spec in specs:
        if not takes:
            spec.options.pop("takes", None)
        add_rule(net, spec, str(rng.choice(PLACES)))
    return net, specs, table.assign(part="", node=range(6))


def sharp_net(seed):
    """Every hazard is fixed or bounded, and every age is round. What is rare in other nets is then common."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"place": sorted(rng.choice(PLACES, CROWD)), "x": rng.integers(0, 2, CROWD)})
    table["born"], table["elapsed"] = rng.choice([-0.5, -1.0], CROWD), rng.choice([0, 0, 0.5], CROWD)
    net, specs = _placed(table), [_sharp_rule(rng, index) for index in range(4)]
    for spec in specs:
        add_rule(net, spec)
    return net, specs, table.assign(part="", node=range(CROWD))


def net_with_speeds(seed):
    """A smooth, abrupt or sharp net, most of whose rules then get a speed. Independent lives stay so."""
    net, specs, table = [random_net, partial(random_net, abrupt=True), sharp_net][seed % 3](seed)
    rng = np.random.default_rng([seed, 2])
    for spec in specs:
        if spec.verb == "contact":  # the oracle has one age for all of a sender's edges
            speeds = TIMED_SPEEDS
        elif spec.verb == "reaction":
            speeds = TIMED_SPEEDS | SHARED_SPEEDS
        elif seed % 5 == 0:
            speeds = [*TIMED_SPEEDS, *list(OWN_SPEEDS)[:2]]
        else:
            speeds = TIMED_SPEEDS | SHARED_SPEEDS | OWN_SPEEDS
        spec.options["speed"] = _pick(rng, speeds, 0.7)
        net.change(spec.name, speed=spec.options["speed"])
    return net, specs, table


def _sharp_rule(rng, index):
    here, there, third = (PLACES[(index + step) % 3] for step in range(3))
    chances = [hazard for hazard, times in FIXED_TIMES.items() if times != [0] and not isinstance(hazard, wb.Fixed)]
    leaping, slight = list(SHARP_FACTORS)[:3], list(SHARP_FACTORS)[3:]
    hazards, factors = _pick(
        rng, [(chances, leaping), (chances, leaping), (ENDS, slight), (FIXED_TIMES, SHARP_FACTORS)]
    )
    hazard = _pick(rng, hazards)
    options = {
        "factor": _pick(rng, factors, 0.9),
        "when": _pick(rng, SHARED_GUARDS | OWN_GUARDS, 0.2),
        "calendar": _pick(rng, [CALENDARS[0], STEEP], 0.25),
    }
    if rng.random() < 0.35:
        edges = rng.choice([0, 0, 0, 0.5, 1.5], (CROWD, CROWD)) * (1 - np.eye(CROWD))
        return Spec(f"r{index}", "contact", hazard, [here], there, by=[third], edges=edges, options=options)
    options |= _pick(rng, [{}, {"memory": "resume"}, {"clock": "self.born"}, {"restarts": f"r{(index + 1) % 4}"}])
    return Spec(f"r{index}", "transition", hazard, [here], there, options=options)


def _placed(table):
    net = wb.Net()
    for place in PLACES:
        net.place(place, table[table.place == place].drop(columns="place"), elapsed="elapsed")
    return net


def _pick(rng, choices, chance=1.0):
    return list(choices)[rng.integers(len(choices))] if rng.random() < chance else None


def add_rule(net, spec, partners_target=None):
    options = dict(spec.options)
    targets = spec.target if isinstance(spec.target, list) else [spec.target] * len(spec.sources)
    spec.targets = {source: list(to) if isinstance(to, dict) else [to] for source, to in zip(spec.sources, targets)}
    if spec.partner:
        options["partner"] = wb.Partner(spec.partner, partners_target, "other.x")
    if spec.verb == "reaction":
        net.reaction(spec.name, options.pop("takes", {}), options.pop("gives", {}), spec.hazard, **options)
    elif spec.verb == "contact":
        net.contact(spec.name, sparse.csr_array(spec.edges), spec.by, spec.sources, spec.target, spec.hazard, **options)
    else:
        net.transition(spec.name, spec.sources, spec.target, spec.hazard, **options)


def _random_rule(rng, index, kind, abrupt):
    pick = partial(_pick, rng)
    here, there, third = PLACES[index % 3], pick(PLACES), pick(PLACES)
    if kind == "counts":
        options = {"factor": pick(list(SHARED_FACTORS)[:2], 0.6), "when": pick(["b % 2 == 0"], 0.3)}
        if rng.random() < 0.4:
            return Spec(f"r{index}", "reaction", HAZARDS[1], options=options | {"takes": {here: pick([1, 2])}})
        return Spec(f"r{index}", "transition", HAZARDS[0], [here], there, options=options)
    alone = kind == "independent"
    verb = "transition" if alone or index < 3 else pick(["transition", "reaction", "contact", "contact"])
    own, other = verb != "reaction", PLACES[(index + 1) % 3]
    options = {
        "factor": pick(list(OWN_FACTORS)[:1] if alone else SHARED_FACTORS | (OWN_FACTORS if own else {}), 0.6),
        "when": pick(list(OWN_GUARDS)[:2] if alone else SHARED_GUARDS | (OWN_GUARDS if own else {}), 0.4),
        "calendar": pick(CALENDARS, 0.25),
        "pace": pick(CALENDARS, 0.2),
        "sets": pick([{"x": "(self.x + 1) % 3"}, {"x": "floor(uniform(0, 3))"}], 0.4 * own),
        "restarts": pick([f"r{(index + 1) % 5}"], 0.15),
    }
    if verb != "contact":
        options |= (
            pick([{"memory": "resume"}, {"memory": "resume"}, {"clock": "self.born" if own else "0"}], 0.45) or {}
        )
        options |= pick([{"takes": {third: 1}}], 0.15 if own and not alone else 0.7 * (not alone)) or {}
        births = {"gives": {there: pick([1, "poisson(0.7)"])}, "offspring": {"x": "2 * bernoulli(0.5)"}}
        options |= pick([births], 0.1 if own and not alone else 0.8 * (not alone)) or {}
    spec = Spec(f"r{index}", verb, pick([*FIXED_TIMES, *ENDS], 0.5 * abrupt) or pick(HAZARDS), options=options)
    if own:
        spec.sources = pick([[here], [here], [here, other]])
        spec.target = pick([other, other, there, spec.sources, {other: 2, here: "1 + self.x", None: 0.3}])
        spec.partner = pick(PLACES, 0.2 * (verb == "transition" and not alone and "takes" not in options))
    if verb == "contact":
        spec.by, spec.edges = [third], rng.choice([0, 0.5, 1.5], (6, 6)) * (1 - np.eye(6))
        if spec.hazard not in HAZARDS:  # it must then move its token out
            spec.target = PLACES[(index + 2) % 3]
    return spec

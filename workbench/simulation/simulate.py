"""`simulate`: run a net on the compiled engine, or on the plain first-reaction sampler."""

import math

import numpy as np

from workbench.common.arrays import Array, Seed, generator
from workbench.common.errors import one_of
from workbench.model.net import Net
from workbench.simulation.run import MOVE, Run


def simulate(model: Net, until: float = math.inf, seed: Seed = None, sampler: str = "auto") -> Run:
    rng = generator(seed)
    if one_of("sampler", sampler, ["auto", "first_reaction"]) == "auto":
        from workbench.simulation.engine.lives import run_lives

        log = run_lives(model, float(until), int(rng.integers(2**63)))
    else:
        log = _first_reaction(model, until, rng)
    return Run(model, log, until if until < math.inf else float(log["time"].max(initial=0)))


def _first_reaction(net: Net, until: float, rng: np.random.Generator) -> Array:
    (places, ages), names, now = net._tokens(), list(net.places), 0.0
    rows: list = []
    arrived = -ages
    while True:
        draws: list = [(math.inf, -1, -1, -1)]
        for index, rule in enumerate(net.transitions.values()):
            tokens = np.flatnonzero(places == names.index(rule.source))
            origins = (-ages if rule.forward else arrived)[tokens]
            dues = origins + rule.hazard.sample(len(tokens), rng, now - origins)
            target = -1 if rule.target is None else names.index(rule.target)
            draws += [(due, index, token, target) for due, token in zip(dues, tokens)]
        now, index, token, target = min(draws)
        if now > until or now == math.inf:
            return np.array(rows, MOVE)
        rows.append((now, index, token, places[token], target))
        places[token], arrived[token] = target, now

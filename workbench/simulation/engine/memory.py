"""The arrays of a run. Kernels allocate nothing, so Python makes them, and enlarges them when asked."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.instants import TOGETHER
from workbench.model.net.blueprint import MOST_TOKENS, Blueprint
from workbench.simulation import limits
from workbench.simulation.engine import machine
from workbench.simulation.engine.machine import NONE, Machine
from workbench.simulation.engine.paths import COUNTS, INDEPENDENT
from workbench.simulation.engine.tables import Tables
from workbench.simulation.limits import Limits
from workbench.simulation.results.trace import EFFECT, FIRING

BY_ACTOR = ("where", "position", "touched", "free", "newborn", "first_spent")


def new_machine(plan: Blueprint, tables: Tables, bounds: Limits, keys: Array, times: Array) -> Machine:
    arrays, logging, rules = dict[str, Any](tables.arrays), not len(times), len(plan.steps)
    start = plan.tokens(int(keys[0])) if tables.path != COUNTS else plan.no_tokens()
    actors = rules + (1 if tables.path == INDEPENDENT else len(start.ids))
    widest = max((len(step.gives) + len(step.sets) for step in plan.steps), default=0)
    keyed = tables.shares if any(tally.keys for tally in plan.tallies) else 0  # new cells that a token can need
    status = {
        "until": bounds.until,
        "most_events": bounds.max_events or (limits.MOST_LOGGED if logging else limits.MOST_UNLOGGED),
        "limit_stated": bounds.max_events is not None,
        "most_tokens": bounds.max_tokens or 2.0**53,
        "most_tracked": bounds.max_tokens or max(MOST_TOKENS, 2 * len(start.ids)),
        "first_id": plan.first_ids[-1],
        "reusable": actors if len(arrays["first_out"]) or tables.path == INDEPENDENT else rules,  # nodes keep theirs
        "arena_margin": 16 * (widest + 3) * bool(arrays["places"]["listed"].any()),
        "slots": arrays["slot_rules"].shape[1],
        "shares": tables.shares,
        "keyed": keyed,
        "together": TOGETHER if plan.abrupt_steps else 1.0,
        "per_token": limits.PER_TOKEN + plan.abrupt_steps,
        "stop": tables.stop,
        "alone": tables.path == INDEPENDENT,
        "logging": logging,
        "actors": actors,
        "arena": len(start.ids),
        "cells": len(plan.tallies) + actors * keyed,
    }
    s = np.array([tuple(status.get(name, 0) for name in machine.STATUS.names or ())], machine.STATUS)
    kinds = {
        "tokens": machine.TOKEN,
        "clocks": machine.CLOCK,
        "shares": machine.SHARE,
        "queue": machine.ENTRY,
        "cells": machine.CELL,
        "spent": machine.SPENT,
    }
    kinds |= dict.fromkeys([*BY_ACTOR, "members", "buckets"], np.dtype("i4"))
    m = Machine(
        **(arrays | {"rules": arrays["rules"].copy(), "places": arrays["places"].copy()}),
        **{name: np.zeros(0, kind) for name, kind in kinds.items()},
        **{f"start_{name}": values for name, values in start._asdict().items()},
        s=s,
        keys=keys,
        times=times,
        counts=np.ones(len(plan.places) + 1),
        sums=np.zeros(2 << max(rules - 1, 1).bit_length()),
        stack=np.zeros(len(arrays["code"])),  # an instruction pushes one value at most
        scratch=np.zeros(widest),
        dirty=np.zeros(rules, np.int32),
        stale=np.zeros(rules, np.int32),
        edge_due=np.empty(len(arrays["receivers"])),
        edges=np.zeros(len(arrays["receivers"]), machine.EDGE),
        properties=np.zeros((0, len(plan.defaults))),
        firings=np.empty(logging * min(8 * int(plan.counts.sum()) + 256, 2**23), FIRING),
        effects=np.empty(0, EFFECT),
        samples=np.zeros((len(keys), len(times), len(plan.places)), np.int64),
    )
    m = with_room(m)
    s["relink"] = False
    return m


def with_room(m: Machine) -> Machine:
    """Enlarge whatever `has_room` would find too small."""
    s = m.s[0]
    births, actors = int(s["wanted"]), int(s["actors"] + s["wanted"])
    actors = len(m.tokens) if actors <= len(m.tokens) + s["free"] else max(actors, 2 * len(m.tokens))
    sizes = dict.fromkeys(["tokens", "properties", *BY_ACTOR], actors)
    sizes |= {"clocks": actors * s["slots"], "shares": actors * s["shares"], "queue": actors + 5}
    needed = {"cells": s["cells"] + s["keyed"] * (s["actors"] + births), "spent": s["spent"] + 1}
    needed["members"] = s["arena"] + 4 * (s["actors"] + births) + s["arena_margin"] if s["arena_margin"] else 0
    if s["logging"]:
        most = int(m.rules["most_effects"].max(initial=0))
        needed |= {"firings": s["logged"] + 1, "effects": s["effects"] + most + births * (1 + len(m.defaults))}
    sizes |= {
        name: max(size, 2 * len(getattr(m, name))) for name, size in needed.items() if size > len(getattr(m, name))
    }
    grown = {
        name: _enlarged(getattr(m, name), int(size)) for name, size in sizes.items() if size > len(getattr(m, name))
    }
    assert grown, "a kernel asked for room that it already has"
    if "queue" in grown:
        grown["queue"]["time"][len(m.queue) :] = math.inf
    if "cells" in grown:
        grown["buckets"], s["relink"] = np.full(len(grown["cells"]), NONE, np.int32), True
    return m._replace(**grown)


def _enlarged(array: Array, size: int) -> Array:
    larger = np.zeros((size + 4, *array.shape[1:]), array.dtype)
    # Each four children in the queue then fill one cache line.
    skipped = (48 - larger.ctypes.data) % 64 // 16 if array.dtype == machine.ENTRY else 0
    larger = larger[skipped : skipped + size]
    larger.view(np.uint8)[: len(array) if array.ndim > 1 else array.nbytes] = array.view(np.uint8)
    return larger

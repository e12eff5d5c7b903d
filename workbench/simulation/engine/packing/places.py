"""A net's places, and the tallies over their tokens, as records."""

from collections import defaultdict
from collections.abc import Sequence

from workbench.model.net.blueprint import Blueprint, Step
from workbench.simulation.engine.layout.net import POOLED, PlaceRecord, RuleRecord, TallyRecord, TallyUse
from workbench.simulation.engine.packing.assembler import Assembler
from workbench.simulation.engine.packing.lists import Lists
from workbench.simulation.engine.packing.readers import Readers
from workbench.simulation.engine.packing.rules import holders


def place_records(plan: Blueprint, rules: Sequence[RuleRecord], readers: Readers, lists: Lists) -> list[PlaceRecord]:
    """With a last one for removed tokens."""
    searched: set[int] = set()
    for step, rule in zip(plan.steps, rules):
        searched |= _places_searched(step, rule)

    uses = _tally_uses(plan)
    records = [
        PlaceRecord(
            initial_count=count,
            tracked=tracked,
            listed=tracked and place in searched,
            readers=lists.indices(readers.of_place[place]),
            tally_uses=lists.tally_uses(uses[place]),
        )
        for place, (count, tracked) in enumerate(zip(plan.counts.tolist(), plan.tracked.tolist()))
    ]
    return [*records, PlaceRecord()]


def tally_records(plan: Blueprint, readers: Readers, assembler: Assembler, lists: Lists) -> list[TallyRecord]:
    if not plan.tallies:
        return []
    totalled = _tallies_totalled(plan)
    return [
        TallyRecord(
            value=assembler.program(tally.value),
            needs_total=index in totalled,
            keys=lists.programs(tally.keys),
            own_keys=lists.programs(tally.own_keys),
            readers=lists.indices(readers.of_tally[index]),
        )
        for index, tally in enumerate(plan.tallies)
    ]


def _places_searched(step: Step, rule: RuleRecord) -> set[int]:
    """Those from which the rule picks a token at random, or all of whose tokens it goes through."""
    places = set(step.partner)
    places.update(place for place, _ in step.takes)
    if step.carries:
        places.add(rule.carry_source)
    if rule.kind == POOLED:
        places.add(rule.pool)
    if rule.held_by_tokens and rule.reads_counts and not rule.scans_all_tokens:
        places.update(holders(step))
    return places


def _tally_uses(plan: Blueprint) -> defaultdict[int, list[TallyUse]]:
    """By place: the tallies that its tokens add to, and then those of which they read their own group."""
    uses = defaultdict(list)
    for index, tally in enumerate(plan.tallies):
        for place in tally.places:
            uses[place].append(TallyUse(index, reads=False))

    for step in plan.steps:
        for index in sorted(_tallies_read(step, "own count", "own total")):
            use = TallyUse(index, reads=True)
            for place in step.routes:
                if use not in uses[place]:
                    uses[place].append(use)
    return uses


def _tallies_totalled(plan: Blueprint) -> set[int]:
    totalled = {node.value for node in plan.stop.walk() if node.op in ("total", "own total")}
    for step in plan.steps:
        totalled |= _tallies_read(step, "total", "own total")
    return totalled


def _tallies_read(step: Step, *ways: str) -> set[int]:
    return {node.value for expression in step.expressions() for node in expression.walk() if node.op in ways}

"""A net's rules as records, and the slots in which tokens hold their clocks."""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from workbench.common.arrays import Array
from workbench.expressions.formulas import SHARED, YES, constant
from workbench.model.calendar import never_together
from workbench.model.net.blueprint import Blueprint, Step
from workbench.simulation.engine.layout.net import EACH_EDGE, EACH_TOKEN, POOLED, SINGLE, RuleRecord
from workbench.simulation.engine.layout.records import NONE
from workbench.simulation.engine.packing.assembler import Assembler
from workbench.simulation.engine.packing.calendars import Calendars
from workbench.simulation.engine.packing.lists import Lists
from workbench.simulation.engine.packing.terms import Terms
from workbench.simulation.engine.paths import INDEPENDENT, can_pool
from workbench.simulation.reference.terms import has_terms

MOST_SCANNING_RULES = 4  # with more, lists of each place's tokens cost less than looking through all tokens
LARGEST_INT32 = 2**31 - 1


def rule_records(
    plan: Blueprint, path: str, assembler: Assembler, lists: Lists, calendars: Calendars, terms: Terms
) -> list[RuleRecord]:
    rules = [_record(plan, step, _kind(step, path), assembler, lists, calendars, terms) for step in plan.steps]

    redrawn = [(step, rule) for step, rule in zip(plan.steps, rules) if rule.held_by_tokens and rule.reads_counts]
    if len(redrawn) <= MOST_SCANNING_RULES:
        for step, rule in redrawn:
            # Only a new bound then calls for a redraw, which is rare.
            rule.scans_all_tokens = rule.thinned and not rule.always_redrawn and step.gate == YES
    return rules


def holders(step: Step) -> list[int]:
    """The places whose tokens hold the rule's clocks. Those of a contact are held by the senders."""
    return list(step.by or step.routes)


def assign_slots(plan: Blueprint, rules: Sequence[RuleRecord]) -> Array:
    """Set each rule's `slot`, and return the rule for each place and slot.

    Rules that a token can never have at once share a slot. One that resumes keeps its own, to hold its age.
    """
    held = [index for index, rule in enumerate(rules) if rule.held_by_tokens]
    resuming_first = sorted(held, key=lambda index: not rules[index].resumes)

    rule_in_slot: dict[int, dict[int, int]] = defaultdict(dict)  # by place
    reserved = 0
    for index in resuming_first:
        places = holders(plan.steps[index])
        taken = {slot for place in places for slot in rule_in_slot[place]}
        slot = next(slot for slot in itertools.count(reserved) if slot not in taken)
        rules[index].slot = slot
        for place in places:
            rule_in_slot[place][slot] = index
        if rules[index].resumes:
            reserved += 1

    slot_count = 1 + max((rule.slot for rule in rules), default=0)
    slot_rules = np.full((len(plan.places) + 1, slot_count), NONE, np.int32)
    for place, in_slot in rule_in_slot.items():
        slot_rules[place, list(in_slot)] = list(in_slot.values())
    return slot_rules


def _kind(step: Step, path: str) -> int:
    if step.by:
        return EACH_EDGE
    if not step.routes:
        return SINGLE
    if can_pool(step) and path != INDEPENDENT:
        return POOLED
    return EACH_TOKEN


def _record(
    plan: Blueprint, step: Step, kind: int, assembler: Assembler, lists: Lists, calendars: Calendars, terms: Terms
) -> RuleRecord:
    has_fixed_time = any(hazard.outline.fixed_times for hazard in step.rule.hazards)
    is_abrupt = any(hazard.outline.is_abrupt for hazard in step.rule.hazards)
    held_by_tokens = kind in (EACH_TOKEN, EACH_EDGE)
    for_each_clock = step.guard, step.own, step.speed, step.date
    carry_source, carry_target = step.carries or (NONE, NONE)
    return RuleRecord(
        kind=kind,
        held_by_tokens=held_by_tokens,
        slot=0,
        holders=lists.indices(holders(step)),
        pool=next(iter(step.routes)) if kind == POOLED else NONE,
        salt=np.uint64(int.from_bytes(hashlib.sha256(step.name.encode()).digest()[:8])),
        gate=assembler.program(step.gate),
        guard=assembler.program(step.guard),
        shared_factor=assembler.program(step.shared),
        own_factor=assembler.program(step.own),
        calendar=calendars.index(step.rule.calendar),
        pace=NONE if has_terms(step) else calendars.index(step.rule.pace),
        terms=terms.index(step),
        never_in_season=not is_abrupt and never_together(step.rule.pace, step.rule.calendar),
        reads_counts=any(rate.has(*SHARED) for rate in step.rates),
        thinned=held_by_tokens and step.shared.has(*SHARED) and not has_fixed_time,
        always_redrawn=not held_by_tokens or any(rate.has(*SHARED) for rate in for_each_clock),
        origin=NONE if step.clock is None else assembler.explicit_program(step.clock),
        resumes=step.rule.memory == "resume",
        has_fixed_time=has_fixed_time,
        is_abrupt=is_abrupt,
        fires_once=step.fires_once,
        routes=lists.routes(step.routes),
        carry_source=carry_source,
        carry_target=carry_target,
        takes=lists.amounts((place, constant(count)) for place, count in step.takes),
        gives=lists.amounts(step.gives),
        sets=lists.assignments(step.sets),
        offspring=lists.assignments((False, column, value) for column, value in step.offspring),
        restarts=lists.indices(step.restarts),
        most_effects=_most_effects(plan, step),
        partner_places=lists.indices(step.partner),
        partner_routes=lists.routes(step.partner),
        partner_weight=assembler.program(step.weight),
        partner_tally=step.tally,
    )


def _most_effects(plan: Blueprint, step: Step) -> int:
    effects = len(step.sets) + len(step.gives)
    for place, count in step.takes:
        effects += count if plan.tracked[place] else 1
    if step.by or step.partner:
        effects += 1
    return min(effects, LARGEST_INT32)

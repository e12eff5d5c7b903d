"""A blueprint as the engine's arrays."""

from typing import NamedTuple

from workbench.common.arrays import Array
from workbench.expressions.formulas import NO
from workbench.hazards.base import Hazard
from workbench.model.net.blueprint import Blueprint
from workbench.simulation.engine.layout.net import MassAction, PlaceRecord, Program, RuleRecord, TallyRecord
from workbench.simulation.engine.layout.records import NONE, array_of
from workbench.simulation.engine.packing.assembler import Assembler
from workbench.simulation.engine.packing.calendars import Calendars
from workbench.simulation.engine.packing.counts import mass_action, note_count_changes, stoichiometry
from workbench.simulation.engine.packing.environments import Environments
from workbench.simulation.engine.packing.graphs import graph_arrays
from workbench.simulation.engine.packing.hazards import hazard_arrays
from workbench.simulation.engine.packing.lists import Lists
from workbench.simulation.engine.packing.places import place_records, tally_records
from workbench.simulation.engine.packing.readers import find_readers
from workbench.simulation.engine.packing.rules import assign_slots, rule_records
from workbench.simulation.engine.packing.terms import Terms
from workbench.simulation.engine.paths import COUNTS


class Tables(NamedTuple):
    """All that follows from a net and a path alone, and so serves every run."""

    path: str
    arrays: dict[str, Array]  # by the names of the `Machine`'s fields
    stop_condition: Program
    links_per_token: int


def pack(plan: Blueprint, path: str, wide: frozenset[Hazard]) -> Tables:
    """The hazards in `wide` get tables that serve any factor."""
    environments = Environments(plan)
    assembler = Assembler(environments)
    lists = Lists(assembler)
    calendars = Calendars()
    terms = Terms(plan, assembler, calendars)

    rules = rule_records(plan, path, assembler, lists, calendars, terms)
    slot_rules = assign_slots(plan, rules)
    graphs = graph_arrays(plan, rules)

    readers = find_readers(plan, rules)
    places = place_records(plan, rules, readers, lists)
    tallies = tally_records(plan, readers, assembler, lists)
    stop_condition = NONE if plan.stop == NO else assembler.explicit_program(plan.stop)

    mass_actions = []
    if path == COUNTS:
        note_count_changes(plan, rules, readers, lists)
        mass_actions = [mass_action(plan, step) for step in plan.steps]

    arrays = {
        "rules": array_of(RuleRecord, rules),
        "places": array_of(PlaceRecord, places),
        "tallies": array_of(TallyRecord, tallies),
        "slot_rules": slot_rules,
        "default_properties": plan.defaults,
        "instructions": assembler.instructions(),
        "mass_actions": array_of(MassAction, mass_actions),
        "stoichiometry": stoichiometry(plan, mass_actions),
        **hazard_arrays(terms.hazards, wide),
        **terms.arrays(),
        **environments.arrays(),
        **calendars.arrays(),
        **lists.arrays(),
        **graphs,
    }
    links_per_token = max(place.tally_uses.end - place.tally_uses.start for place in places)
    return Tables(path, arrays, stop_condition, links_per_token)

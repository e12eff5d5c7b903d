"""Where a newborn's random effect, or that of a token which changes its group, rests on an assumption."""

from collections.abc import Iterator

from workbench.common.errors import listed
from workbench.expressions.formulas import properties_read
from workbench.model.checks.inheritance import offspring_can_breed
from workbench.model.net.blueprint import Blueprint, reachable
from workbench.model.net.group_effects import BoundGrouping


def inherited_groups(plan: Blueprint) -> Iterator[str]:
    """A site is passed on, and a brood is not. If it is, the lineages of the best groups take over."""
    births = [step for step in plan.steps if step.routes and step.gives]
    told = set()
    for bound in plan.groupings:
        keys = properties_read(bound.keys)
        if bound.grouping.is_individual or len(keys) < len(bound.keys) or bound.keys in told:
            continue
        inheriting = [
            step.name
            for step in births
            if {bound.grouping.name, *(plan.property_names[key] for key in keys)}.isdisjoint(dict(step.rule.offspring))
            and offspring_can_breed(plan, step)
            and not reachable(step.places_given, plan.moves).isdisjoint(_places_under(plan, bound))
        ]
        if inheriting:
            told.add(bound.keys)
            key = plan.property_names[max(properties_read(bound.keys[-1:]))]
            own_effect = {bound.grouping.name: f"normal(0, {bound.grouping.sd:.3g})"}
            yield (
                f"The young of {listed(inheriting, 4)} stay in their parent's {key!r} and keep its random effect, so "
                f"the best groups take over. If this is meant, give offspring={{{key!r}: 'self.{key}'}}. For an "
                f"effect of their own, give offspring={own_effect}."
            )


def _places_under(plan: Blueprint, bound: BoundGrouping) -> set[int]:
    """Those whose tokens the effect acts on."""
    return {place for step in plan.steps if step.rule.reads(bound.grouping.name) for place in step.routes}


def unforeseen_groups(plan: Blueprint) -> Iterator[str]:
    for bound in plan.groupings:
        if bound.grouping.is_individual:
            continue
        firings = [name for name, may_be_new in bound.unforeseen.items() if may_be_new or not bound.is_looked_up]
        if firings:
            unless = ", unless that is a fitted one" if bound.is_looked_up else ""
            yield (
                f"{listed(firings, 4)} gives a token a group that is known only at the firing. Each such token draws "
                f"its own {bound.grouping.name!r}, and shares it with none of its group{unless}. Name the group, or "
                "give that property beside it."
            )

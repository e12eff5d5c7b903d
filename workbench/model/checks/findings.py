"""All the checks of a net, in the order in which their findings are told."""

from workbench.model.checks.borrowed_hazards import borrowed_hazards
from workbench.model.checks.collisions import collisions
from workbench.model.checks.contacts import tokens_off_graphs
from workbench.model.checks.inheritance import only_breeders_born
from workbench.model.checks.lost_ages import lost_ages
from workbench.model.checks.mixed_dates import mixed_dates, tokens_on_different_dates
from workbench.model.checks.mixed_times import mixed_times
from workbench.model.checks.never_firing import never_firing
from workbench.model.checks.new_groups import inherited_groups, unforeseen_groups
from workbench.model.checks.newborn_frailties import newborn_frailties
from workbench.model.checks.properties import misnamed_properties, misread_covariates, missing_properties, unknown_keys
from workbench.model.net.blueprint import Blueprint

CHECKS = (
    never_firing,
    collisions,
    missing_properties,
    misread_covariates,
    unknown_keys,
    misnamed_properties,
    tokens_off_graphs,
    only_breeders_born,
    lost_ages,
    borrowed_hazards,
    mixed_times,
    mixed_dates,
    tokens_on_different_dates,
    newborn_frailties,
    inherited_groups,
    unforeseen_groups,
)


def findings(plan: Blueprint) -> list[str]:
    return [finding for check in CHECKS for finding in check(plan)]

"""Import paths of an earlier release, which keep working: those of its manual, its public names and its results."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

PACKAGE = "workbench."
FAMILIES = "bounded exponential gamma gompertz loglogistic lognormal piecewise spline tabulated weibull"
MOVED = {
    **{f"hazards.{name}": f"hazards.families.{name}" for name in FAMILIES.split()},
    "hazards.combined": "hazards.transforms.combined",
    "hazards.periodic": "hazards.transforms.periodic",
    "hazards.table": "hazards.numerics.table",
    "estimation.comparisons": "estimation.results.score_tests",
    "estimation.covariates": "estimation.predictors.covariates",
    "estimation.frailty": "estimation.likelihoods.frailty",
    "estimation.occupancy": "estimation.curves.occupancy",
    "estimation.smoothing": "estimation.curves.smoothing",
    "model.composition": "model.compose.composition",
    "model.differences": "model.compose.differences",
    "model.fusion": "model.compose.fusion",
    "model.products": "model.compose.products",
    "model.rules": "model.net.rules",
    "model.sbml": "model.files.sbml",
    "model.storage": "model.files.storage",
    "model.structure": "model.net.structure",
    "model.syntax": "expressions.syntax",
    "simulation.exposure": "simulation.results.exposure",
    "simulation.run": "simulation.results.run",
    "simulation.trace": "simulation.results.trace",
    "simulation.plain": "simulation.reference",
    "simulation.plain.clocks": "simulation.reference.clocks",
    "simulation.plain.nets": "simulation.reference.nets",
    "simulation.plain.samplers": "simulation.reference.samplers",
    "validation.hazard_check": "validation.checks.hazard_check",
    "validation.semi_markov": "validation.checks.semi_markov",
}


class FormerPaths(MetaPathFinder, Loader):
    """Gives a moved module as a new one that holds the names of the present module."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name.startswith(PACKAGE) and name.removeprefix(PACKAGE) in MOVED:
            return ModuleSpec(name, self, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        present = importlib.import_module(PACKAGE + MOVED[module.__name__.removeprefix(PACKAGE)])
        names = {name: value for name, value in vars(present).items() if not name.startswith("_")}
        vars(module).update({name: value for name, value in names.items() if not isinstance(value, ModuleType)})


def public_names(folder: str, *names: str) -> Callable[[str], object]:
    """The `__getattr__` of a folder that was once the module of these public names."""

    def look_up(name: str) -> object:
        if name not in names:
            raise AttributeError(f"module {folder!r} has no attribute {name!r}")
        return getattr(importlib.import_module("workbench"), name)

    return look_up

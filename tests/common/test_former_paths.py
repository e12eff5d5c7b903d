"""Programs that import from where the first release kept things."""

import importlib
import pickle
import subprocess
import sys

import pytest

import workbench as wb

# Each public name that has moved, by the module that defined it.
PUBLIC = {
    "hazards.bounded": "Fixed Triangular Uniform",
    "hazards.combined": "Mixture",
    "hazards.exponential": "Exponential",
    "hazards.gamma": "Gamma",
    "hazards.gompertz": "Gompertz",
    "hazards.loglogistic": "LogLogistic",
    "hazards.lognormal": "LogNormal",
    "hazards.piecewise": "Piecewise",
    "hazards.weibull": "Weibull",
    "estimation.comparisons": "log_rank",
    "estimation.curves": "aalen_johansen kaplan_meier nelson_aalen",
    "estimation.fit": "Fit",
    "estimation.fitting": "fit",
    "estimation.occupancy": "occupancy",
    "estimation.smoothing": "smoothed_hazard",
    "model.composition": "compose replicate",
    "model.differences": "diff",
    "model.net": "Net",
    "model.products": "product",
    "model.rules": "Partner",
    "model.sbml": "read_sbml",
    "model.storage": "load",
    "simulation.run": "Run",
    "validation.hazard_check": "check_hazards",
    "validation.semi_markov": "check_semi_markov",
}
IN_THE_MANUAL = """
    conversion.kernel conversion.renewal conversion.splits conversion.targets estimation.covariates estimation.frailty
    examples.ant model.fusion model.process model.state model.structure simulation.engine.counts_loop
    simulation.exposure simulation.plain.clocks simulation.plain.nets simulation.plain.samplers
"""


@pytest.mark.parametrize("module", PUBLIC)
def test_a_public_name_is_where_it_was(module):
    for name in PUBLIC[module].split():
        assert getattr(importlib.import_module(f"workbench.{module}"), name) is getattr(wb, name)


@pytest.mark.parametrize("module", IN_THE_MANUAL.split())
def test_a_module_that_the_manual_named(module):
    assert any(map(callable, vars(importlib.import_module(f"workbench.{module}")).values()))


def test_as_the_first_import_of_a_program():
    program = (
        "from workbench.simulation.plain import samplers; from workbench.model.net import Net; "
        "import workbench.hazards.weibull; print(workbench.hazards.weibull.Weibull(1, 2).mean, Net.__name__)"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "2.0 Net\n"


def test_a_hazard_that_was_pickled():
    stored = pickle.dumps(wb.Weibull(2, 3), protocol=0).replace(b"hazards.families.", b"hazards.")
    assert pickle.loads(stored) == wb.Weibull(2, 3)


def test_a_path_that_never_was():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("workbench.hazards.rayleigh")

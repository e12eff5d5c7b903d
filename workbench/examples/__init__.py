"""Shipped data, and the paper's models, written with public names only. Each file is meant to be read and copied."""

from workbench.examples.ant import wandering_ant
from workbench.examples.dairy import dairy_herd, dairy_herd_bias
from workbench.examples.datasets import data_path, fruit_flies, icu_ventilation, pregnancies
from workbench.examples.frogs import metapopulation
from workbench.examples.outbreak import early_outbreak, early_outbreak_bias
from workbench.examples.red_scale import wasp_and_scale, wasp_and_scale_bias
from workbench.examples.vectors import vector_and_host

__all__ = [
    "dairy_herd",
    "dairy_herd_bias",
    "data_path",
    "early_outbreak",
    "early_outbreak_bias",
    "fruit_flies",
    "icu_ventilation",
    "metapopulation",
    "pregnancies",
    "vector_and_host",
    "wandering_ant",
    "wasp_and_scale",
    "wasp_and_scale_bias",
]

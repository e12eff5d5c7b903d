"""Shipped data, and the paper's models, written with public names only."""

from workbench.examples.datasets import data_path, fruit_flies, icu_ventilation, pregnancies

__all__ = ["data_path", "fruit_flies", "icu_ventilation", "pregnancies"]

"""Newborns inherit their parent's properties, which `check` questions where only some parents breed."""

import numpy as np
import pandas as pd
import pytest
from support import SIGMAS

import workbench as wb


def herd(**options):
    net = wb.Net()
    net.place("adult", pd.DataFrame({"sex": ["f", "m"] * 100, "female": [1, 0] * 100}))
    net.place("young", pd.DataFrame({"sex": ["m"], "female": [0]}))
    net.place("eggs")
    net.transition("birth", "adult", "adult", wb.Exponential(1), **{"gives": {"young": 1}, **options})
    net.transition("grow", "young", "adult", wb.Exponential(1e6))
    return net


@pytest.mark.parametrize(
    "only_mothers",
    [
        {"when": "self.sex == 'f'"},
        {"when": "self.sex != 'm' and self.age > 1 and adult < 1000"},
        {"factor": "2 * self.female"},
        {"factor": "0.9 if self.sex == 'f' else 0"},
    ],
)
def test_mothers_who_would_have_only_daughters_are_named(only_mothers):
    assert "every newborn is of the kind that breeds" in herd(**only_mothers).check()[0]


def test_a_drawn_sex_gives_growth_at_half_the_birth_rate():
    net = herd(when="self.sex == 'f'", offspring={"sex": "'f' if bernoulli(0.5) else 'm'"})
    tokens = wb.simulate(net, 2, 1).tokens
    growth = np.exp(0.5 * 2)
    yule_sd = np.sqrt(100 * growth * (growth - 1))
    assert (tokens.sex == "f").sum() == pytest.approx(100 * growth, abs=SIGMAS * yule_sd)


@pytest.mark.parametrize(
    "options",
    [
        {"when": "self.sex == 'f'", "offspring": {"sex": "self.sex"}},
        {"when": "self.sex == 'f'", "gives": {"eggs": 1}},
        {"factor": "1 + self.female"},
    ],
)
def test_inheritance_that_is_chosen_or_harmless_is_not_doubted(options):
    assert herd(**options).check() == []


def test_kinds_that_each_breed_true_are_not_doubted():
    net = herd(when="self.female == 1")
    net.transition("budding", "adult", "adult", wb.Exponential(2), when="self.female == 0", gives={"young": 1})
    assert net.check() == []

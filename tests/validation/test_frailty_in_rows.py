"""The data check of a frailty model, where each life is cut into a row a year. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from studies.verdicts import data_check


def animal_years(rng, members, scale, shape=1.0):
    """Within a year the cumulative hazard is 0.4 z t^shape, times the effect of any weather. Watching lasts six."""
    group = np.repeat(np.arange(400) // members, 6)
    sheet = pd.DataFrame({"id": np.repeat(np.arange(400), 6), "group": group, "on": np.tile(np.arange(6), 400)})
    sheet["weather"] = rng.normal(size=len(sheet)) * (scale == "age")
    rate = 0.4 * rng.gamma(1.5, 1 / 1.5, 400)[group] * np.exp(0.4 * sheet.weather)
    lasted = rng.exponential(1 / rate) ** (1 / shape)
    sheet = sheet.assign(off=sheet.on + np.minimum(lasted, 1), dead=lasted < 1)
    sheet = sheet[sheet.groupby("id").dead.cumsum() == sheet.dead]
    period = 1 if scale == "cycle" else None
    return wb.read_observations(sheet, id="id", entry="on", exit="off", event="dead", period=period)


def passes(seed, members, scale, shape=1.0):
    rng = np.random.default_rng(seed)
    obs = animal_years(rng, members, scale, shape)
    fit = wb.fit(obs, "exponential", ["weather"] if scale == "age" else None, frailty="group")
    return data_check(obs, fit, rng).passed


@pytest.mark.parametrize("members", [1, 10])
@pytest.mark.parametrize("scale", ["age", "cycle"])
class TestFrailtyInRows:
    def test_a_right_model_passes(self, members, scale):
        assert sum(passes(seed, members, scale) for seed in range(5)) >= 4

    def test_a_wrong_shape_mostly_fails(self, members, scale):
        assert sum(passes(seed, members, scale, shape=3) for seed in range(5)) <= 2

"""Turnbull's errors, where visits fall at thousands of different times."""

import numpy as np
import pandas as pd

import workbench as wb


def test_they_are_no_smaller_than_those_of_a_model_with_four_rates():
    """Prey are set out at any hour and checked every 6. To assume less cannot make an estimate more precise."""
    rng = np.random.default_rng(1)
    set_out, life = rng.uniform(0, 24, 2000), rng.exponential(60, 2000)
    found = set_out + 6 * np.ceil(life / 6).clip(max=8)
    sheet = pd.DataFrame({"out": set_out, "seen": found - 6 * (life < 48), "found": found, "eaten": life < 48})
    obs = wb.read_observations(sheet, entry="out", last_seen="seen", exit="found", event="eaten", period=24)

    first_rate = wb.fit(obs, "piecewise", knots=[2, 4, 20]).summary.iloc[0]
    modelled = 2 * first_rate.se * np.exp(-2 * first_rate.estimate)  # of S(2) = exp(-2 rate), by the delta method
    assert modelled < wb.kaplan_meier(obs).at([2]).se.item() < 3 * modelled

"""The empirical family and a fit's figure keep clear of 0 after a shared end of rounded times."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import workbench as wb


@pytest.fixture(scope="module", params=[4, 3.8])
def study(request):
    end = request.param
    time = np.random.default_rng(1).exponential(5, 200_000)
    sheet = pd.DataFrame({"exit": np.where(time > end, end, np.round(time)), "died": time <= end})
    counts = sheet.value_counts().reset_index()
    return wb.read_observations(counts, exit="exit", event="died", weight="count", rounding=1), end


def test_the_empirical_family(study):
    (hazard,) = wb.fit(study[0], "empirical").hazards.values()
    times = np.array([1, 2.5, 4, 6])
    assert_allclose(hazard.survival(times), np.exp(-times / 5), atol=0.01)


def test_the_field_s_curve_in_a_figure(study):
    obs, end = study
    field = wb.fit(obs, "exponential").plot().axes[0].lines[0]
    assert field.get_ydata()[-1] == pytest.approx(end / 5, abs=0.02)

"""Automatic knots find an onset that lies between visits. Births start at day 125, so none is born by day 115."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.estimation.fitting.knots import knot_sets
from workbench.observations.spells import Spells

ONSET = 125
ANIMALS = 400


def births(rng, size=ANIMALS):
    return ONSET + rng.exponential(15, size)


def some_long_intervals(rng, size=ANIMALS):
    born = births(rng, size)
    is_long = rng.random(size) < 0.25
    return {"seen": np.where(is_long, 0, born), "found": born + is_long * rng.uniform(0, 60, size), "born": 1}


def weekly_with_some_never_seen_before(rng):
    found = np.ceil(births(rng) / 7) * 7
    return {"seen": np.where(rng.random(ANIMALS) < 0.1, 0, found - 7), "found": found, "born": 1}


def only_long_intervals(rng):
    seen = births(rng) - rng.uniform(0, 40, ANIMALS)
    return {"seen": seen, "found": seen + 40, "born": 1}


def one_visit_each(rng):
    visit = rng.uniform(60, 220, ANIMALS)
    is_born = births(rng) < visit
    return {"seen": np.where(is_born, 0, visit), "found": visit, "born": is_born.astype(int)}


def share_born(columns, family, day):
    observations = wb.read_observations(pd.DataFrame(columns), last_seen="seen", exit="found", event="born")
    (hazard,) = wb.fit(observations, family).hazards.values()
    return 1 - float(hazard.survival(day))


@pytest.mark.filterwarnings("ignore::workbench.DataWarning")
@pytest.mark.parametrize("family", ["piecewise", "spline"])
@pytest.mark.parametrize(
    "study", [some_long_intervals, weekly_with_some_never_seen_before, only_long_intervals, one_visit_each]
)
def test_nobody_is_born_well_before_the_onset(study, family):
    """If 1% were, 400 animals would show none with a chance of 2%."""
    assert share_born(study(np.random.default_rng(0)), family, ONSET - 10) < 0.01


@pytest.mark.parametrize("size", [ANIMALS, 50_000])
@pytest.mark.parametrize("strays", [0, 0.01])
def test_a_set_starts_at_the_onset_despite_stray_early_events(size, strays):
    """About 5% of the births come in each of the first days, so the first 3% are over within two."""
    rng = np.random.default_rng(0)
    columns = some_long_intervals(rng, size)
    early = round(strays * size)
    columns["seen"][:early] = columns["found"][:early] = rng.uniform(5, 100, early)
    spells = Spells.unrelated(0, np.ones(size, int), 0.0, columns["found"])._replace(last_seen=columns["seen"])
    sets = knot_sets("piecewise", spells, spells.ended, None, None)
    assert any(len(knots) == 2 and abs(knots[1] - ONSET) < 2 for knots in sets)


def test_exact_times_keep_their_quantiles():
    """Twelve events afford three pieces: the median and the thirds, each with and without the onset."""
    spells = Spells.unrelated(0, np.ones(12, int), 0.0, 100.0 + np.arange(12))
    sets = {tuple(np.round(knots[1:-1], 2)) for knots in knot_sets("spline", spells, spells.ended, None, None)}
    quantiles = {(105,), (103, 107), (101, 105)}
    assert sets == {(), *quantiles, *((100, *inner) for inner in quantiles)}

"""One study gives one fit, however it is written down."""

import numpy as np
import pytest

import workbench as wb
from studies import invariance
from workbench.observations.layouts.rows import Rows


@pytest.mark.parametrize(
    ("design", "family"),
    [*((design, "weibull") for design in invariance.DESIGNS), ("reset", "cox"), ("cycle", "piecewise")],
)
def test_every_sheet_of_a_study_agrees(design, family, tmp_path):
    sheets = list(invariance.comparisons(0, design, family, tmp_path))
    assert len(sheets) >= 6
    assert [sheet for sheet in sheets if not sheet.agrees] == []


def test_a_planted_fault_is_noticed(tmp_path, monkeypatch):
    exits = Rows.exits
    monkeypatch.setattr(Rows, "exits", lambda rows, start: exits(rows, start + 0.01))  # lengths run a little long
    sheets = invariance.comparisons(0, "forward", "exponential", tmp_path)
    faults = [sheet.way for sheet in sheets if not sheet.agrees]
    assert len(faults) == 1 and "durations" in faults[0]


@pytest.mark.parametrize("family", invariance.STEP_FAMILIES)
def test_a_split_leaves_a_step_hazard_the_same_at_its_events(family):
    rng = np.random.default_rng(1)
    stays = invariance.stays(invariance.animals(rng, late=True))
    ages = np.unique(stays.exit[stays.fate == invariance.ILL])
    covariates = ["mass"] if family == "cox" else None
    whole, split = (
        wb.fit(wb.read_observations(sheet, **invariance.SPELLS), family, covariates)
        for sheet in (stays, invariance.split(stays, rng))
    )
    falling_ill = invariance.WELL, invariance.ILL
    expected = whole.hazards[falling_ill].cumulative_hazard(ages)
    assert split.hazards[falling_ill].cumulative_hazard(ages) == pytest.approx(expected, rel=1e-6)
    assert split.summary.estimate.tolist() == pytest.approx(whole.summary.estimate.tolist(), rel=1e-6)


@pytest.mark.parametrize("start", [2001, 6700])
def test_days_written_as_decimal_years_still_tie(start):
    """Occupancy adds up the lengths of stays, and who is at risk depends on those sums tying as the days do."""
    rng = np.random.default_rng(1)
    days = invariance.stays(invariance.animals(rng, late=True))
    born = start + rng.integers(0, 400, len(days))[days.id.factorize()[0]] / 365.25
    years = days.assign(born=born, entry=born + days.entry / 365.25, exit=born + days.exit / 365.25)
    expected = wb.occupancy(wb.read_observations(days, **invariance.SPELLS)).at(invariance.DAYS)
    found = wb.occupancy(wb.read_observations(years, **invariance.SPELLS, origin="born")).at(invariance.DAYS / 365.25)
    assert found.estimate.tolist() == pytest.approx(expected.estimate.tolist(), abs=1e-9)

"""The reader warns where a sheet does not look as `rounding=` or `inspected=` says."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb

pytestmark = pytest.mark.filterwarnings("error::workbench.common.errors.DataWarning")

TIMES = 9 * np.random.default_rng(1).weibull(2, 500)


def dates(days):
    return pd.Timestamp("2023-05-01") + pd.to_timedelta(days, unit="D")


def test_steps_that_are_coarser_than_stated():
    sheet = pd.DataFrame({"exit": 5 * np.round(TIMES / 5)})
    wb.read_observations(sheet, exit="exit", rounding=5)
    with pytest.warns(wb.DataWarning, match="give rounding=5,"):
        wb.read_observations(sheet, exit="exit", rounding=1)


def test_whole_days_read_in_hours():
    sheet = pd.DataFrame({"entry": dates(0), "exit": dates(np.round(TIMES))})
    with pytest.warns(wb.DataWarning, match="give rounding=24,"):
        wb.read_observations(sheet, entry="entry", exit="exit", unit="hours", rounding=1)


def test_dates_beside_times_of_day():
    start = np.linspace(0, 0.4, len(TIMES))
    sheet = pd.DataFrame({"entry": dates(start), "exit": dates(np.floor(start + TIMES))})
    with pytest.warns(wb.DataWarning, match="write it as 12:00"):
        wb.read_observations(sheet, entry="entry", exit="exit", rounding=1)
    wb.read_observations(sheet.assign(exit=sheet.exit + pd.Timedelta(hours=12)), entry="entry", exit="exit", rounding=1)


def test_inspections_at_which_nobody_looked():
    sheet = pd.DataFrame({"exit": 3 * np.ceil(TIMES / 3)})
    wb.read_observations(sheet, exit="exit", inspected=range(0, 60, 3))
    with pytest.warns(wb.DataWarning, match="no event was found"):
        wb.read_observations(sheet, exit="exit", inspected=range(60))

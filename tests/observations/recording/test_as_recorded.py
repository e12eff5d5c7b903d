"""Methods that need only the order of events take rounded and inspected ones at their recorded times."""

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import logrank_test
from support import SIGMAS

import workbench as wb
from workbench.common.errors import quietly
from workbench.observations.observations import dataset_of
from workbench.observations.recording.recorded import as_recorded

RECORDINGS = [{"rounding": 1}, {"inspected": range(1, 200)}]


def written(times, recording):
    return np.round(times) if "rounding" in recording else np.ceil(times)


def two_groups(recording):
    group = np.arange(300) % 2
    time = np.random.default_rng(1).exponential(3 + group)
    return pd.DataFrame({"exit": np.minimum(written(time, recording), 6), "died": time <= 6, "group": group})


def test_a_dataset_with_no_recording_is_itself():
    dataset = dataset_of(wb.read_observations(pd.DataFrame({"exit": [1, 2]}), exit="exit"))
    assert as_recorded(dataset) is dataset


@pytest.mark.parametrize("recording", RECORDINGS)
def test_log_rank_is_that_of_lifelines(recording):
    sheet = two_groups(recording)
    one, other = (rows for _, rows in sheet.groupby("group"))
    obs = wb.read_observations(sheet, exit="exit", event="died", **recording)
    expected = logrank_test(one.exit, other.exit, one.died, other.died).test_statistic
    assert wb.log_rank(obs, "group").statistic[0] == pytest.approx(expected)


@pytest.mark.parametrize("recording", RECORDINGS)
def test_proportionality_and_mstate_have_the_sheet_s_times(recording):
    sheet = two_groups(recording)
    obs, plain = (wb.read_observations(sheet, exit="exit", event="died", **how) for how in (recording, {}))
    pd.testing.assert_frame_equal(obs.to_frame("mstate"), plain.to_frame("mstate"))
    tests = [wb.fit(one, "weibull", covariates=["group"]).proportionality() for one in (obs, plain)]
    pd.testing.assert_frame_equal(*tests)


@pytest.mark.parametrize("entry", [1, 1.3, 1.7])
@pytest.mark.parametrize("recording", RECORDINGS)
def test_entering_late_is_not_a_difference_in_hazard(recording, entry):
    time = np.random.default_rng(2).exponential(3, 40_000)
    sheet = pd.DataFrame({"entry": [0, entry] * 20_000, "exit": written(time, recording), "late": [0, 1] * 20_000})
    obs = wb.read_observations(sheet[time > sheet.entry], entry="entry", exit="exit", **recording)
    with quietly():
        assert wb.log_rank(obs, "late").statistic[0] < SIGMAS**2


def test_events_that_are_left_out_are_counted():
    sheet = pd.DataFrame({"entry": [0, 0, 1, 1], "exit": [1, 3, 1, 2]})
    obs = wb.read_observations(sheet, entry="entry", exit="exit", rounding=1)
    with pytest.warns(wb.DataWarning, match="rounding=.*1 spell"):
        spells = as_recorded(dataset_of(obs)).spells
    assert (spells.entry.tolist(), spells.exit.tolist()) == ([0, 0, 1.5], [1, 3, 2])


def test_inspections_at_different_ages_are_refused_by_name():
    sheet = pd.DataFrame({"laid": [0, 3, 0, 3], "exit": [7, 7, 14, 14], "group": list("abab")})
    obs = wb.read_observations(sheet, origin="laid", exit="exit", inspected=[7, 14])
    with pytest.raises(wb.InputError, match="inspected="):
        wb.log_rank(obs, "group")
    with pytest.raises(wb.InputError, match="inspected="):
        obs.to_frame("mstate")
    assert "inspected=" in str(wb.check_semi_markov(obs))


def histories(size, scale, recording, clock="reset", dependence=0.0):
    rng = np.random.default_rng(3)
    hatched = scale * rng.weibull(2, size)
    if clock == "forward":
        grown = np.hypot(hatched, scale * rng.weibull(2, size))
    else:
        grown = hatched + scale * rng.weibull(2, size) + dependence * hatched
    sheet = pd.DataFrame({"laid": 0, "hatched": written(hatched, recording), "grown": written(grown, recording)})
    stages = {"egg": "laid", "larva": "hatched", "adult": "grown"}
    with quietly():
        return wb.read_observations(sheet, stages=stages, end=199, clock=clock, **recording)


@pytest.mark.parametrize("recording", RECORDINGS)
def test_semi_markov_finds_dependence_and_no_more(recording):
    assert not wb.check_semi_markov(histories(500, 10, recording, dependence=0.5)).passed
    for clock in ("reset", "forward"):
        table = wb.check_semi_markov(histories(2000, 10, recording, clock)).table
        assert (table.p_value > 1e-3).all()
        assert "previous stay" in set(table.depends_on)


@pytest.mark.parametrize("recording", RECORDINGS)
def test_a_shared_error_of_dating_does_not_pass_for_dependence(recording):
    check = wb.check_semi_markov(histories(5000, 2, recording))
    assert not len(check.table)
    assert f"{next(iter(recording))}=" in str(check)

"""A slip of the hand gets an answer or a message that names it, and never a raw exception or a wrong number."""

import numpy as np
import pandas as pd
import pytest
from support import epidemic, spells

import workbench as wb

HAZARD = wb.Weibull(2, 10)
KERNEL = wb.Kernel.from_hazards({"hatch": HAZARD, "fail": wb.Exponential(0.1)})
TWO = np.array([0.2, 0.3])


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: epidemic(10).change(["infect", "recover"], factor=2), "one transition or place"),
        (lambda: wb.Net.from_kernels({"egg": KERNEL}, start=["egg"]), "one state, or a dictionary"),
        (lambda: HAZARD.survival("ten"), "Ages must be numbers"),
        (lambda: HAZARD.sample(2, age="ten"), "Ages must be numbers"),
        (lambda: HAZARD.inverse_cumulative_hazard("one"), "must be numbers"),
        (lambda: KERNEL.density("ten"), "Times must be numbers"),
        (lambda: HAZARD.accelerated(TWO), "must be a finite number"),
        (lambda: HAZARD.incomplete(TWO), "must be a finite number"),
        (lambda: HAZARD.delayed(TWO), "must be a finite number"),
        (lambda: wb.Weibull(2, np.timedelta64(5, "D")), "must be a finite number"),
        (lambda: KERNEL.proportional(2), "dictionary from outcomes"),
    ],
)
def test_a_slip_is_named(slip, message):
    with pytest.raises(wb.InputError, match=message):
        slip()


@pytest.mark.parametrize("times", [pd.to_timedelta([5, 10], unit="D"), pd.to_datetime(["2024-05-01"])])
def test_dates_and_durations_are_not_taken_for_their_microseconds(times):
    curve, run = wb.kaplan_meier(spells([4, 8, 12])), wb.simulate(epidemic(10), seed=1)
    fit = wb.fit(spells([4, 8, 12, 5], laid=[-1, 0, 2, 1]), "exponential", ["laid"])
    for method in (
        lambda times: fit.kernel(at={"laid": times[0]}),
        lambda times: wb.Net.from_fit(fit, len(times), elapsed=times),
        *(HAZARD.survival, KERNEL.density, KERNEL.incidence, curve.at, run.counts),
        lambda times: wb.Net().place("egg", len(times), elapsed=times),
        lambda times: wb.Piecewise(times, [1] * len(times)),
        lambda times: wb.Calendar(times, [1] * len(times)),
    ):
        with pytest.raises(wb.InputError, match="not dates or durations"):
            method(times)


def test_no_times_give_no_values():
    for method in (KERNEL.density, KERNEL.probabilities_at, KERNEL.incidence):
        assert [values.shape for values in method([]).values()] == [(0,), (0,)]


@pytest.mark.parametrize("breaks", [None, 5, [5]])
def test_breaks_may_be_one_or_none(breaks):
    assert wb.from_function(lambda age: 0.1 * (age > 5), breaks).cumulative_hazard(8) == pytest.approx(0.3)

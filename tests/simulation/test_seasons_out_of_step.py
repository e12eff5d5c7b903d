"""Clocks that seldom or never meet their season. The work is bounded by `until`, and can be interrupted."""

import math

import numpy as np
import pytest
from nets import net_of
from scipy import sparse
from support import SAMPLERS, assert_share

import workbench as wb

every_sampler = pytest.mark.parametrize("sampler", SAMPLERS)
SUMMER = wb.Calendar([0, 180], [10, 0], period=365)
WINTER = wb.Calendar([0, 180], [0, 1], period=365)
DRIFTING_WINTER = wb.Calendar(
    [0, 180.5, 364.5], [0, 1, 0], period=365 * (1 + 1e-13)
)  # it meets summer after 1e10 years


def eggs(n, calendar, hazard=None):
    net = net_of(egg=n)
    net.transition("hatch", "egg", None, hazard or wb.Gamma(4, 500), pace=SUMMER, calendar=calendar)
    return net


@every_sampler
@pytest.mark.parametrize("calendar", [WINTER, DRIFTING_WINTER])
def test_eggs_that_age_only_while_they_cannot_hatch(sampler, calendar):
    run = wb.simulate(eggs(10_000 if sampler == "auto" else 20, calendar), 730, 1, sampler)
    assert (run.stopped, len(run.events)) == ("time", 0)


@every_sampler
def test_with_no_end_in_time_they_are_absorbed(sampler):
    assert wb.simulate(eggs(3, WINTER), seed=1, sampler=sampler).stopped == "absorbed"


def test_with_no_end_in_time_a_hopeless_wait_is_an_error():
    with pytest.raises(wb.InputError, match="no firing. Give until"):
        wb.simulate(eggs(1, DRIFTING_WINTER), seed=1)


@every_sampler
@pytest.mark.parametrize("way", ["transition", "contact"])
def test_a_short_overlap_gives_its_hazard_over_many_years(sampler, way):
    """They overlap for one day a year, in which the clock ages by 10."""
    n, hazard = 20_000 if sampler == "auto" else 40, wb.Exponential(0.001)
    seasons = {"pace": SUMMER, "calendar": wb.Calendar([0, 179], [0, 1], period=365)}
    net = net_of(hen=n, egg=n)
    if way == "contact":
        graph = sparse.coo_array((np.ones(n), (np.arange(n), n + np.arange(n))), shape=(2 * n, 2 * n))
        net.contact("hatch", graph, "hen", "egg", None, hazard, **seasons)
    else:
        net.transition("hatch", "egg", None, hazard, **seasons)
    times = wb.simulate(net, 60 * 365, 1, sampler).events.time
    assert (times % 365).between(179, 180).all()
    assert_share(np.arange(n) >= len(times), math.exp(-60 * 10 * 0.001))


def test_an_interrupt_ends_a_wait_with_no_firing(interrupt_soon):
    net = eggs(100, DRIFTING_WINTER)
    wb.simulate(net, 1)
    interrupt_soon()
    with pytest.raises(KeyboardInterrupt):
        wb.simulate(net, 1e12)

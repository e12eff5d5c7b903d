import pytest
from support import assert_mean, assert_share

import workbench as wb
from benchmarks.lives import lives_net


@pytest.mark.parametrize(("sampler", "size"), [("auto", 100_000), ("first_reaction", 300)])
def test_independent_lives(sampler, size):
    events = wb.simulate(lives_net(size), seed=1, sampler=sampler).events
    deaths = events[events.target == "dead"]
    assert events.time.is_monotonic_increasing
    assert_mean(deaths.time, 36.0746)
    assert_mean(events.groupby("token").size(), 6.39473)
    assert_share(deaths.source == "ill", 0.701199)

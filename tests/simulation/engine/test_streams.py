"""Every transition has random numbers of its own."""

import zlib

import pytest
from nets import net_of
from support import SIGMAS

import workbench as wb


@pytest.mark.parametrize("names", [("plumless", "buckeroo"), ("codding", "gnu")])
def test_names_with_one_checksum_fire_independently(names):
    assert len({zlib.crc32(name.encode()) for name in names}) == 1
    net, runs = net_of(a=0, b=0), 2000
    for name, place in zip(names, "ab"):
        net.reaction(name, {}, {place: 1}, wb.Weibull(2, 1))
    counts = wb.ensemble(net, runs, [20], seed=1, workers=1).counts
    assert abs(counts.a.corr(counts.b)) < SIGMAS / runs**0.5

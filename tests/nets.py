"""Helpers for tests that build small nets."""

import workbench as wb


def net_of(parameters=None, **places):
    net = wb.Net(parameters)
    for name, tokens in places.items():
        net.place(name, tokens)
    return net


def reopened(net, folder):
    """Saved and loaded, which must change nothing."""
    net.save(folder / "net.toml")
    again = wb.load(folder / "net.toml")
    assert not wb.diff(net, again)
    return again


def final_counts(net, until=None):
    run = wb.simulate(net, until, seed=1)
    return run.counts([run.end]).iloc[0]

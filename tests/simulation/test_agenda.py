"""The agenda of thresholds, seasons and ties, against a dictionary that is sorted afresh."""

import math

from hypothesis import given
from hypothesis import strategies as st

from workbench.model.agenda import Agenda

CHANGES = st.lists(st.tuples(st.sampled_from("abcde"), st.none() | st.integers(0, 5)), max_size=40)


@given(CHANGES, st.integers(0, 5))
def test_each_name_is_taken_once_at_its_latest_time(changes, limit):
    agenda = Agenda()
    times = {}
    for name, time in changes:
        if time is None:
            agenda.cancel(name)
            times.pop(name, None)
        else:
            agenda.enter(name, time)
            times[name] = time
        assert agenda.first_time() == min(times.values(), default=math.inf)

    taken = list(agenda.take_until(limit))
    assert sorted(taken) == sorted(name for name, time in times.items() if time <= limit)
    assert [times[name] for name in taken] == sorted(times[name] for name in taken)
    assert len(agenda) == len(times) - len(taken)


def test_of_equal_times_the_first_entered_comes_first():
    agenda = Agenda()
    for name in "bcab":
        agenda.enter(name, 1.0)
    assert [agenda.take_first() for _ in range(3)] == ["b", "c", "a"]

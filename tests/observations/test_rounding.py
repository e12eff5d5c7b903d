"""Ties that floating-point arithmetic broke, against the same sums in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from workbench.observations.rounding import on_clock


@pytest.mark.parametrize("start", [0, 1007])
def test_times_tie_just_where_they_do_in_exact_arithmetic(start):
    rng = np.random.default_rng(1)
    first, second = rng.integers(1, 30, (2, 300))
    zero = np.full(300, start / 10)
    exits = zero + first / 10 + second / 10
    exact = np.array([float(Fraction(int(tenths), 10)) for tenths in first + second])
    assert len(np.unique(exits)) > len(np.unique(exact))

    entry, exit = on_clock(np.stack([zero, exits]), zero)
    assert (entry == 0).all() and exit == pytest.approx(exact, rel=1e-11)
    assert np.array_equal(exit[:, None] == exit, exact[:, None] == exact)


def test_one_broken_tie_among_many_times_is_mended_and_no_other_time_moves():
    others = np.random.default_rng(1).uniform(1, 2, 5000)
    times = np.append(others, [0.1 + 0.2, 0.3])[None]
    assert np.array_equal(on_clock(times, np.zeros(5002))[0], np.append(others, [0.3, 0.3]))

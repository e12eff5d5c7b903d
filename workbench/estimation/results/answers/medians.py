"""The median under a stepwise baseline. Its limits are where the survival curve's band falls to a half.

That is Brookmeyer and Crowley's interval. The delta method would divide by a hazard, which such a curve lacks.
"""

from dataclasses import replace

import numpy as np

from workbench.common.arrays import Z95, Array
from workbench.estimation.results.answers.quantities.base import Setting
from workbench.estimation.results.answers.quantities.lengths import Median
from workbench.estimation.results.answers.quantities.stays import Survival
from workbench.estimation.results.answers.solving import Solution, Subjects, solve

ROUGH_POINTS = 40
FINE_POINTS = 150


def median_by_band(setting: Setting, subjects: Subjects) -> Solution:
    """A limit that the band does not reach within the study is NaN."""
    solution = solve(Median, setting, subjects, with_errors=False)
    estimates = solution.numbers[0]

    spells = setting.model.dataset.spells.in_state(setting.pairs[0][0])
    recorded = np.unique([*setting.breaks, *spells.exit[spells.ended], spells.exit.max(), setting.start])
    if setting.model.dataset.period:  # the curve goes on into later cycles
        recorded = np.union1d(recorded, np.linspace(0, setting.times.max(), 10 * FINE_POINTS))
    recorded = recorded[recorded >= setting.start]

    # Among very many times, a rough band says where to look.
    times = _some_of(recorded, FINE_POINTS if len(recorded) <= FINE_POINTS else ROUGH_POINTS)
    limits = _limits(setting, subjects, times)
    if len(times) < len(recorded):
        stretches = np.searchsorted(times, limits[np.isfinite(limits)])
        near = recorded[np.isin(np.searchsorted(times, recorded), stretches)]
        limits = _limits(setting, subjects, np.union1d(times, _some_of(near, FINE_POINTS)))

    lower, upper = np.minimum(limits[0], estimates), np.maximum(limits[1], estimates)
    return solution._replace(numbers=np.array([estimates, (upper - lower) / (2 * Z95), lower, upper]))


def _some_of(times: Array, most: int) -> Array:
    return times[np.linspace(0, len(times) - 1, min(len(times), most)).round().astype(int)]


def _limits(setting: Setting, subjects: Subjects, times: Array) -> Array:
    band = solve(Survival, replace(setting, times=times), subjects).numbers[2:]
    return np.apply_along_axis(_time_at_half, -1, band, times)[..., None]


def _time_at_half(curve: Array, times: Array) -> float:
    if curve.min() > 0.5:
        return np.nan
    after = int((curve <= 0.5).argmax())
    return float(np.interp(0.5, curve[[after, after - 1]], times[[after, after - 1]]))

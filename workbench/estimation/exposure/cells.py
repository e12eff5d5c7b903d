"""Time at risk, cut into cells within which the covariates hold and a season is one polynomial."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.common.arrays import Array, copies_of, previous
from workbench.common.errors import InputError
from workbench.estimation.predictors.predictor import Predictor
from workbench.estimation.sample import Sample, stay_keys
from workbench.observations.environment.calendar import clock_zeros
from workbench.observations.spells import Spells

MOST_CELLS = 30_000_000  # about 8 GB


class Spans(NamedTuple):
    """Stretches `(entry, exit]` of paths, each with the covariates of its row. Those of one path lie end to end."""

    spells: Spells
    path: Array

    @classmethod
    def of_stays(cls, sample: Sample, spells: Spells, path: Array, ends: Array) -> Spans:
        """Each stay from age 0 to its end. `path` numbers the stays of `spells` in the order of their keys.

        Time that was not watched has the covariates of the next spell that was.
        """
        _, first = np.unique(path, return_index=True)
        keys = stay_keys(spells)[first]
        watched = sample.spells.in_state(spells.state[0])
        own_path = np.minimum(np.searchsorted(keys, stay_keys(watched)), len(keys) - 1)
        is_own = keys[own_path] == stay_keys(watched)

        # One more span, with the last covariates known, reaches any end that lies after the last exit.
        last_rows = spells.row[first]
        last_rows[own_path[is_own]] = watched.row[is_own]
        beyond = spells.take(first)._replace(exit=ends, row=last_rows)
        both = Spells(*map(np.concatenate, zip(watched.take(is_own), beyond)))
        paths = np.append(own_path[is_own], np.arange(len(keys)))

        exit = np.minimum(both.exit, ends[paths])
        order = np.lexsort((exit, paths))
        paths = paths[order]
        entry = np.where(paths == previous(paths, -1), previous(exit[order], 0.0), 0.0)
        return cls(both.take(order)._replace(entry=entry, exit=exit[order]), paths)


class Cells(NamedTuple):
    """Each lies in one span, and counts towards the next of the asked moments on its path."""

    span: Array
    low: Array
    high: Array
    moment: Array

    def take(self, which: slice) -> Cells:
        return Cells(*(column[which] for column in self))


def cut(sample: Sample, spans: Spans, path: Array, times: Array, predictors: Sequence[Predictor], ages: Array) -> Cells:
    """At the asked moments, where a predictor changes or has a knot, and at `ages`.

    The moments are sorted by path and time, and the last of each path is where its spans end.
    """
    spells = spans.spells
    cuts = [(np.arange(spells.size), spells.exit), _at_ages(ages, spells), *_of_calendar(sample, spells, predictors)]
    cut_span, cut_time = map(np.concatenate, zip(*cuts))
    cut_time = np.clip(cut_time, spells.entry[cut_span], spells.exit[cut_span])

    # The span of a moment is the first that ends at it or later.
    span_of_moment = np.searchsorted(spans.path + 1j * spells.exit, path + 1j * times)
    span = np.append(cut_span, span_of_moment)
    high = np.append(cut_time, times)
    order = np.lexsort((high, span))
    span = span[order]
    high = high[order]
    low = np.where(span == previous(span, -1), previous(high, 0.0), spells.entry[span])

    has_length = low < high
    span, low, high = span[has_length], low[has_length], high[has_length]
    return Cells(span, low, high, np.searchsorted(path + 1j * times, spans.path[span] + 1j * high))


def _at_ages(ages: Array, spells: Spells) -> tuple[Array, Array]:
    first = np.searchsorted(ages, spells.entry, side="right")
    span, step = copies_of(np.maximum(np.searchsorted(ages, spells.exit) - first, 0))
    return span, ages[first[span] + step]


def _of_calendar(sample: Sample, spells: Spells, predictors: Sequence[Predictor]) -> list[tuple[Array, Array]]:
    if not any(predictor.follows_the_calendar for predictor in predictors):
        return []
    zeros = clock_zeros(sample.dataset, spells)
    start, end = zeros + spells.entry, zeros + spells.exit
    environments = dict.fromkeys(predictor.environment for predictor in predictors if predictor.environment)
    cuts = [environment.changes(sample.dataset, spells.row, start, end) for environment in environments]

    for name, (knot, spacing) in {one.name: one.cycle for one in predictors if one.cycle}.items():
        first = np.floor((start - knot) / spacing) + 1
        counts = np.maximum(np.ceil((end - knot) / spacing) - first, 0)
        if counts.sum() > MOST_CELLS:
            raise InputError(
                f"{name} would cut the spells into {counts.sum():,.0f} pieces, and the limit is {MOST_CELLS:,}. Its "
                "period is in the observations' unit of time."
            )
        span, step = copies_of(counts.astype(int))
        cuts.append((span, knot + spacing * (first[span] + step)))
    return [(span, times - zeros[span]) for span, times in cuts]

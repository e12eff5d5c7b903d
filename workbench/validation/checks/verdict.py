"""The data check's comparison, as a table and in words."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.common.text import arrow, counted, figure
from workbench.observations.spells import CENSORED
from workbench.validation.checks.check import Check, check_from_table
from workbench.validation.checks.data_check import LEVEL, Band, Comparison
from workbench.validation.replicates.curves import EVENTS, INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key
from workbench.validation.replicates.dates import BY_DATE

QUESTION = "Does the simulation look like the field data?"
BLUNT = 0.2  # a study that would miss a gap in probability of this size cannot tell much
FEW_EVENTS = 20
SMALL_GAP = 0.03  # in probability


class Row(NamedTuple):
    """One curve, where it is furthest from the model. A count on the calendar is given as a share of the stays."""

    curve: str
    state: str
    outcome: str
    group: str
    gap: float
    time: float
    detectable: float
    p_value: float


def data_verdict(found: Comparison, tolerance: float) -> Check:
    """A row for each curve of probabilities. That of a transition also answers for its running count of events."""
    labels = found.dataset.labels
    rows, scores = {}, {}
    for key, band in found.bands.items():
        if key.curve == EVENTS:
            continue
        counts = found.bands[key._replace(curve=EVENTS)] if key.curve == INCIDENCE else band
        scores[key] = max(band.score, counts.score)
        p_value = np.fmin(band.p_value, counts.p_value)
        worst = np.abs(band.gap).argmax()
        unit = band.stays if key.is_on_the_calendar else 1.0
        rows[key] = Row(
            key.curve,
            labels[key.state],
            "any" if key.outcome == CENSORED else labels[key.outcome],
            key.group,
            gap=band.gap[worst] / unit,
            time=band.times[worst],
            detectable=np.nan if np.isnan(p_value) else band.half_width.max() / unit,
            p_value=p_value,
        )

    worst_first = sorted(rows, key=lambda key: -scores[key])
    tested = {key: rows[key] for key in worst_first if not np.isnan(rows[key].p_value)}
    table = pd.DataFrame(rows.values(), columns=Row._fields)
    notes = [*_findings(found, tested), *_caveats(found, table, tolerance)]
    if table.group.nunique() <= 1:
        table = table.drop(columns="group")
    return check_from_table(QUESTION, LEVEL, table, notes)


def _findings(found: Comparison, tested: dict[Key, Row]) -> Iterator[str]:
    """`tested` has the worst curve first."""
    unit = f" {found.dataset.unit}" if found.dataset.unit else ""
    failed = [key for key, row in tested.items() if row.p_value <= LEVEL]
    if tested and not failed:
        key, row = max(tested.items(), key=lambda item: abs(item[1].gap))
        name = repr(row.state) if key.outcome == CENSORED else arrow(row.state, row.outcome)
        yield (
            f"Every curve matches. The largest gap in probability is {abs(row.gap):.3f}, in the {row.curve} of "
            f"{name} at {_time_in_words(found, key, row.time)}."
        )

    worst_on_the_calendar = {(key.state, key.outcome): key for key in reversed(failed) if key.is_on_the_calendar}
    for key in reversed(worst_on_the_calendar.values()):
        row = tested[key]
        window = _worst_window(found.bands[key], found.calendar[key.curve].first, partial(_time_in_words, found, key))
        yield f"{arrow(row.state, row.outcome)} does not match in its {row.curve}: {window}."
    failed = [key for key in failed if not key.is_on_the_calendar]

    # A state's survival fails whenever one of its exits does, and says less.
    worst_of_each_transition: dict[tuple[int, int], Key] = {}
    for key in failed:
        if key.curve == INCIDENCE:
            worst_of_each_transition.setdefault((key.state, key.outcome), key)

    for key in list(worst_of_each_transition.values()) or failed[:1]:
        row = tested[key]
        within = "" if key.group == POOLED else f" for {key.group}"
        side = "above" if row.gap > 0 else "below"
        where = f"the field's {key.curve} is {abs(row.gap):.3f} {side} the model's at {figure(row.time)}{unit}"
        if key.curve == INCIDENCE:
            window = _worst_window(found.bands[key._replace(curve=EVENTS)], 0.0, figure)
            yield f"{arrow(row.state, row.outcome)} does not match{within}: {window}{unit}, and {where}."
        else:
            yield f"State {row.state!r} does not match{within}: {where}."


def _time_in_words(found: Comparison, key: Key, time: float) -> str:
    if key.curve == BY_DATE:
        return found.calendar[BY_DATE].date_in_words(time)
    unit = f" {found.dataset.unit}" if found.dataset.unit else ""
    return f"{figure(time)}{unit}{' into the cycle' if key.is_on_the_calendar else ''}"


def _worst_window(counts: Band, first_time: float, in_words: Callable[[float], str]) -> str:
    """Of all the spans between two times, the one with the largest |seen - expected| / sqrt(seen + expected + 4)."""
    times = np.append(first_time, counts.times)
    running_seen = np.append(0.0, counts.field)
    running_expected = np.append(0.0, counts.centre)
    seen = running_seen - running_seen[:, None]
    expected = np.maximum(running_expected - running_expected[:, None], 0.0)

    surprise = np.triu(np.abs(seen - expected) / np.sqrt(seen.clip(0) + expected + 4))
    start, end = np.unravel_index(surprise.argmax(), surprise.shape)
    return (
        f"the field has {counted(round(seen[start, end]), 'event')} where the model expects "
        f"{expected[start, end]:,.0f}, after {in_words(times[start])} and up to {in_words(times[end])}"
    )


def _caveats(found: Comparison, table: pd.DataFrame, tolerance: float) -> Iterator[str]:
    tested = table[table.p_value.notna()]
    failed = (tested.p_value <= LEVEL).any()
    if len(tested) < len(table):
        yield (
            "Curves with no p-value agree by construction: the empirical and Cox families copy them from these data, "
            "so they are no evidence. To test such a model, check it on held-out data, or by group."
        )

    if len(tested) and not failed:
        spells = found.dataset.spells
        least_gap = _least_detectable_gap(found) - tolerance
        if least_gap > BLUNT or spells.weight[spells.ended].sum() < FEW_EVENTS:
            yield (
                f"The study is too small to tell much: a gap in probability of {least_gap:.2f} could have gone "
                "unnoticed, so this pass is weak evidence."
            )

    if found.shifted_by_rounding:
        yield (
            f"Times are rounded to {figure(found.recording_unit)}, which is coarse for these hazards. The check allows "
            "for that, but the fit takes them as exact and is shifted by up to half of it. To avoid this, read the "
            f"sheet with rounding={found.recording_unit:.10g} if times went to the nearest step, or with inspected= if "
            "each event was found at the next visit."
        )
    largest_gap = tested.gap.abs().max()
    if tolerance:
        yield f"Gaps of up to {tolerance:g} in probability were tolerated. With no tolerance, p = {found.strict_p:.3g}."
    elif failed and largest_gap < SMALL_GAP:
        yield f"No gap exceeds {largest_gap:.3f}. If that is close enough for your purpose, say so with tolerance=."
    if not found.whole_histories:
        yield (
            f"Covariates or groups change between spells, so each spell was repeated by itself, and {OCCUPANCY} was "
            "not compared."
        )
    if found.borrowed_frailties:
        yield (
            "Lives are cut into rows, so each group's frailty was drawn from its own record. A pass then says less "
            "than usual: see how large a gap was detectable."
        )


def _least_detectable_gap(found: Comparison) -> float:
    """In survival, or in the share of stays that end by a common outcome."""
    gaps = []
    for key, band in found.bands.items():
        if key.curve == SURVIVAL:
            gaps.append(band.half_width.max())
        elif key.curve == EVENTS and band.field[-1] >= FEW_EVENTS:
            gaps.append(band.half_width.max() / band.stays)
    return min(gaps)

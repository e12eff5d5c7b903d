"""The data check's comparison, as a table and in words."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.common.text import arrow, counted, figure
from workbench.validation.checks.check import Check
from workbench.validation.checks.data_check import LEVEL, Band, Comparison
from workbench.validation.replicates.summaries import EVENTS, INCIDENCE, OCCUPANCY, POOLED, SURVIVAL, Key

QUESTION = "Does the simulation look like the field data?"
BLUNT = 0.2  # a study that would miss a gap in probability of this size cannot tell much
FEW_EVENTS = 20


def data_verdict(found: Comparison, tolerance: float) -> Check:
    """A row for each curve of probabilities. That of a transition also answers for its running count of events."""
    labels, rows, scores = found.dataset.labels, [], {}
    for key, band in found.bands.items():
        if key.curve == EVENTS:
            continue
        counts = found.bands[key._replace(curve=EVENTS)] if key.curve == INCIDENCE else band
        scores[key], worst = max(band.score, counts.score), np.abs(band.gap).argmax()
        names = key.curve, labels[key.state], labels[key.outcome] if key.curve == INCIDENCE else "any", key.group
        p_value = np.fmin(band.p_value, counts.p_value)
        rows.append(
            (
                *names,
                band.gap[worst],
                band.times[worst],
                np.nan if np.isnan(p_value) else band.half_width.max(),
                p_value,
            )
        )
    table = pd.DataFrame(rows, columns=["curve", "state", "outcome", "group", "gap", "time", "detectable", "p_value"])
    notes = _findings(found, scores, table) + _caveats(found, table, tolerance)
    return Check._of(QUESTION, LEVEL, table if len(set(table.group)) > 1 else table.drop(columns="group"), notes)


def _findings(found: Comparison, scores: dict[Key, float], table: pd.DataFrame) -> list[str]:
    rows, notes, unit = (
        dict(zip(scores, table.itertuples())),
        [],
        f" {found.dataset.unit}" if found.dataset.unit else "",
    )
    tested = sorted((key for key in scores if not np.isnan(rows[key].p_value)), key=lambda key: -scores[key])
    failed = [key for key in tested if rows[key].p_value <= LEVEL]
    # A state's survival fails whenever one of its exits does, and says less.
    shown = {(key.state, key.outcome): key for key in reversed(failed) if key.curve == INCIDENCE}
    for key in sorted(shown.values(), key=tested.index) or failed[:1]:
        row, within = rows[key], "" if key.group == POOLED else f" for {key.group}"
        where = (
            f"the field's {key.curve} is {abs(row.gap):.3f} {'above' if row.gap > 0 else 'below'} the model's at "
            f"{figure(row.time)}{unit}"
        )
        if key.curve == INCIDENCE:
            notes.append(
                f"{arrow(row.state, row.outcome)} does not match{within}: "
                f"{_worst_window(found.bands[key._replace(curve=EVENTS)])}{unit}, and {where}."
            )
        else:
            notes.append(f"State {row.state!r} does not match{within}: {where}.")
    if tested and not failed:
        row = max((rows[key] for key in tested), key=lambda row: abs(row.gap))
        name = arrow(row.state, row.outcome) if row.curve == INCIDENCE else repr(row.state)
        notes.append(
            f"Every curve matches. The largest gap in probability is {abs(row.gap):.3f}, in the {row.curve} of "
            f"{name} at {figure(row.time)}{unit}."
        )
    return notes


def _worst_window(band: Band) -> str:
    seen, expected, times = (np.append(0.0, values) for values in (band.field, band.centre, band.times))
    gained, due = seen - seen[:, None], np.maximum(expected - expected[:, None], 0.0)
    low, high = np.unravel_index(
        np.triu(np.abs(gained - due) / np.sqrt(gained.clip(0) + due + 4)).argmax(), gained.shape
    )
    return (
        f"the field has {counted(round(gained[low, high]), 'event')} where the model expects {due[low, high]:,.0f}, "
        f"after {figure(times[low])} and up to {figure(times[high])}"
    )


def _caveats(found: Comparison, table: pd.DataFrame, tolerance: float) -> list[str]:
    notes, spells = [], found.dataset.spells
    tested = table[table.p_value.notna()]
    if len(tested) < len(table):
        notes.append(
            "Curves with no p-value agree by construction: the empirical and Cox families copy them from these data, "
            "so they are no evidence. To test such a model, check it on held-out data, or by group."
        )
    # The least gap that would have shown, in survival or in the share of stays that end.
    widths = [
        band.half_width.max() / (band.stays if key.curve == EVENTS else 1) - tolerance
        for key, band in found.bands.items()
        if key.curve == SURVIVAL or (key.curve == EVENTS and band.field[-1] >= FEW_EVENTS)
    ]
    if (
        len(tested)
        and (tested.p_value > LEVEL).all()
        and (min(widths) > BLUNT or spells.weight[spells.ended].sum() < FEW_EVENTS)
    ):
        notes.append(
            f"The study is too small to tell much: a gap in probability of {min(widths):.2f} could have gone "
            "unnoticed, so this pass is weak evidence."
        )
    if found.shifted:
        notes.append(
            f"Times are rounded to {figure(found.unit)}, which is coarse for these hazards. The check allows for that, "
            "but the fit takes them as exact and is shifted by up to half of it. To avoid this, name as last_seen a "
            "column that is one such step before exit."
        )
    if tolerance:
        notes.append(
            f"Gaps of up to {tolerance:g} in probability were tolerated. With no tolerance, p = {found.strict_p:.3g}."
        )
    elif (tested.p_value <= LEVEL).any() and tested.gap.abs().max() < 0.03:
        notes.append(
            f"No gap exceeds {tested.gap.abs().max():.3f}. If that is close enough for your purpose, say so with "
            "tolerance=."
        )
    if not found.whole_histories:
        notes.append(
            f"Covariates or groups change between spells, so each spell was repeated by itself, and {OCCUPANCY} was "
            "not compared."
        )
    if found.lenient:
        notes.append(
            "Lives are cut into rows, so each group's frailty was drawn from its own record. A pass then says less "
            "than usual: see how large a gap was detectable."
        )
    return notes

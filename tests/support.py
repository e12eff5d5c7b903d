"""Helpers that several test files use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.common.errors import quietly
from workbench.estimation.results.fit import model_of

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
FIELD = SHARED / "field"
needs_shared = pytest.mark.skipif(not FIELD.is_dir(), reason="the reference data in ../shared are not here")

SAMPLERS = ["auto", "first_reaction", "next_reaction", "anderson", "direct"]
SIGMAS = 4  # a right answer misses by this many standard errors once in 16,000 comparisons


def spells(exit, cause=None, entry=None, **others):
    """Observations from columns. Cause 0 is censored."""
    frame = pd.DataFrame({"exit": exit, "cause": 1 if cause is None else cause, **others})
    roles = {role: role for role in ("id", "state", "weight", "last_seen") if role in others}
    if entry is not None:
        frame["entry"], roles["entry"] = entry, "entry"
    return wb.read_observations(frame, exit="exit", outcome="cause", censored=[0], **roles)


def epidemic(size, recovery=None):
    net = wb.Net({"beta": 0.6})
    for place, tokens in {"S": size - 5, "I": 5, "R": 0}.items():
        net.place(place, tokens)
    net.transition("infect", "S", "I", wb.Exponential(1), factor=f"beta * I / {size}")
    net.transition("recover", "I", "R", recovery or wb.Gamma(4, 1.25))
    return net


def plovers():
    with quietly():
        return wb.read_observations(
            FIELD / "plover_nests.csv",
            entry="entry_age",
            exit="exit_age",
            outcome="fate",
            censored=["Unknown", "Other"],
        )


def observations_in(fit):
    """Those that a fit carries, and saves with itself."""
    return wb.Observations(model_of(fit).dataset)


def value(curves, time, outcome=None, column="estimate"):
    table = curves.at([time])
    return (table if outcome is None else table[table.outcome == str(outcome)])[column].item()


def parameter(fit, name, outcome=None):
    rows = fit.summary[fit.summary.parameter == name]
    return (rows if outcome is None else rows[rows.outcome == str(outcome)]).squeeze()


def assert_share(hits, expected):
    hits = np.asarray(hits)
    assert abs(hits.mean() - expected) <= SIGMAS * np.sqrt(expected * (1 - expected) / len(hits)), hits.mean()


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    assert abs(values.mean() - expected) <= SIGMAS * values.std() / np.sqrt(len(values)) + 1e-9, values.mean()

"""The standard errors of incidence and occupancy are Greenwood's, under ties and late entry.

Expected values are `sqrt(trcov(etm(rows, states, moves, "9", s = 0), "0 k", TIMES))` in R's etm 1.1.1. R's survival
package gives the infinitesimal jackknife, which on these rows is up to 13% away.
"""

import numpy as np
import pandas as pd
import pytest

import workbench as wb

TIMES, LOST = [2, 4, 6, 8], 9

TWO_CAUSES = pd.DataFrame(
    {
        "id": range(14),
        "entry": [0, 0, 0, 0, 0, 0, 0, 1, 2, 2, 3, 3, 4, 5],
        "exit": [1, 2, 2, 2, 4, 5, 9, 4, 4, 6, 6, 8, 7, 9],
        "from": 0,
        "to": [1, 1, 2, LOST, 2, 1, LOST, 1, LOST, 2, 1, 2, LOST, LOST],
    }
)
TWO_CAUSES_ERRORS = {
    "0": [0.174196726, 0.160792359, 0.124787855, 0.108357810],
    "1": [0.160323348, 0.161082634, 0.156131515, 0.156131515],
    "2": [0.114929466, 0.128749833, 0.135317919, 0.147285614],
}

WITH_RECOVERY = pd.DataFrame(
    {
        "id": [1, 1, 1, 2, 2, 3, 4, 4, 4, 5, 6, 6, 7, 8, 8, 9, 10, 11],
        "entry": [0, 1, 4, 0, 2, 0, 0, 2, 6, 0, 0, 4, 1, 2, 6, 3, 3, 5],
        "exit": [1, 4, 9, 2, 4, 2, 2, 6, 8, 6, 4, 9, 4, 6, 8, 6, 9, 7],
        "from": [0, 1, 0, 0, 1, 0, 0, 1, 0, 0, 0, 1, 0, 0, 1, 1, 0, 1],
        "to": [1, 0, LOST, 1, 2, 2, 1, 0, 2, LOST, 1, LOST, 2, 1, 2, 2, LOST, LOST],
    }
)
WITH_RECOVERY_ERRORS = {
    "0": [0.186338998, 0.155696034, 0.146232369, 0.135773969],
    "1": [0.189758348, 0.151297543, 0.128080609, 0.107171176],
    "2": [0.129298519, 0.157747454, 0.157505246, 0.159979217],
}


def observed(rows):
    return wb.read_observations(
        rows, id="id", entry="entry", exit="exit", state="from", outcome="to", censored=[LOST], clock="forward"
    )


@pytest.mark.parametrize("cause", ["1", "2"])
def test_incidence(cause):
    table = wb.aalen_johansen(observed(TWO_CAUSES)).at(TIMES)
    np.testing.assert_allclose(table.se[table.outcome == cause], TWO_CAUSES_ERRORS[cause], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("rows", "errors"), [(TWO_CAUSES, TWO_CAUSES_ERRORS), (WITH_RECOVERY, WITH_RECOVERY_ERRORS)])
def test_occupancy(rows, errors):
    table = wb.occupancy(observed(rows)).at(TIMES)
    for state, expected in errors.items():
        np.testing.assert_allclose(table.se[table.state == state], expected, rtol=0, atol=1e-9)

"""Real field data against the results of R's survival package."""

import json

import pytest
from support import FIELD, needs_shared, quietly

import workbench as wb

CASES = json.loads((FIELD / "expected.json").read_text()) if FIELD.is_dir() else []


@needs_shared
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_agrees_with_r(case):
    with quietly():
        obs = wb.read_observations(FIELD / case["file"], **case["read"])
        curves = {name: getattr(wb, name)(obs) for name in {point["estimator"] for point in case["curves"]}}
    assert len(obs) == case["spells"]
    for point in case["curves"]:
        table = curves[point["estimator"]].at([point["time"]])
        row = table[(table.state == point["state"]) & (table.outcome == (point["outcome"] or "any"))].squeeze()
        assert row.estimate == pytest.approx(point["estimate"], abs=1e-6), point
        assert point["se"] is None or row.se == pytest.approx(point["se"], abs=1e-6), point
    for expected in case["fits"]:
        with quietly():
            fit = wb.fit(obs, **expected["options"])
        assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.01)
        assert len(fit.summary) == len(expected["parameters"])
        summary = fit.summary.set_index(["state", "outcome", "parameter"])
        for truth in expected["parameters"]:
            row = summary.loc[truth["state"], truth["outcome"], truth["parameter"]]
            assert row.estimate == pytest.approx(truth["estimate"], abs=0.02 * truth["se"]), truth
            assert row.se == pytest.approx(truth["se"], rel=0.03), truth

"""A draw of a fit moves the effects of its groups too."""

import numpy as np
import pytest
from formula_sheets import read, sheet

import workbench as wb
from workbench.estimation.results.fit import model_of


@pytest.mark.parametrize("formula", ["(1|brood)", "(1|brood) + (1|year)"])
def test_a_groups_log_rate_spreads_as_the_joint_information_says(formula):
    """Given the sds, the log rate and the groups have the covariance (X'WX + penalty)^-1 of a Poisson regression."""
    table = sheet(1500, causes=1)
    table["ended"] = table["seen"] = table.found + (table.ended - table.found) * np.exp((table.year - 2004) / 8)
    fit = wb.fit(read(table), "exponential", formula=formula)
    model = model_of(fit)
    (transition,) = model.transitions.values()

    def log_rates(drawn):
        (hazard,) = drawn.centred_hazards.values()
        return np.log(hazard.rate) + sum(
            drawn.sample.matrix(0, one) @ drawn.coefficients(transition, one) for one in transition.predictors
        )

    columns = np.hstack(
        [np.ones((len(table), 1)), *(model.sample.matrix(0, p).toarray() for p in transition.predictors)]
    )
    expected = table["count"] * (table.ended - table.found) * np.exp(log_rates(model))
    penalties = [np.full(len(p.groups), model.parameters[b][0] ** -2) for p, b in transition.predictor_blocks.items()]
    information = columns.T * expected.to_numpy() @ columns + np.diag(np.concatenate([[0], *penalties]))
    errors = np.sqrt(np.einsum("ij,jk,ik->i", columns, np.linalg.inv(information), columns))

    draws = np.array([log_rates(model_of(fit.draw(seed))) for seed in range(400)])
    assert np.mean(draws.std(axis=0) / errors) == pytest.approx(1, abs=0.05)
    assert np.abs((draws.mean(axis=0) - log_rates(model)) / errors).max() < 0.3


def test_a_saved_draw_keeps_its_groups(tmp_path):
    drawn = wb.fit(read(sheet(causes=1)), "weibull", formula="(1|brood)").draw(1)
    drawn.save(tmp_path / "draw.toml")
    kernels = [one.kernel(at={"brood": 3}) for one in (drawn, wb.load(tmp_path / "draw.toml"))]
    assert kernels[0].waiting_time.survival(4.0) == pytest.approx(kernels[1].waiting_time.survival(4.0), rel=1e-12)

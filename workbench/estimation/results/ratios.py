"""The linear effects of a fit as ratios, exp(b), with Wald's test of b = 0."""

import numpy as np
import pandas as pd
from scipy import special

from workbench.common.arrays import Array
from workbench.estimation.parameters import IDENTITY, Role
from workbench.estimation.results.model import FittedModel
from workbench.estimation.results.summary import NUMBERS, summary_table

KINDS = {Role.HAZARD: "hazard", Role.SPEED: "speed", Role.NEVER: "odds"}


def ratios_table(model: FittedModel) -> pd.DataFrame:
    """The rows are those of the summary, less the baselines and the penalised and random terms."""
    reported = [
        row.parameter
        for likelihood in model.likelihoods
        for row in likelihood.summary_rows(model.parameters.of(likelihood.blocks), model.dataset.labels)
    ]
    kinds = {position: KINDS[one.role] for position, one in enumerate(reported) if one.role and one.link == IDENTITY}
    effects = summary_table(model).iloc[list(kinds)].reset_index(drop=True)
    estimate, se, lower, upper = effects[NUMBERS].to_numpy(float).T

    with np.errstate(over="ignore"):
        return effects[["state", "outcome", "parameter"]].assign(
            kind=pd.Series(list(kinds.values()), dtype=str),
            estimate=np.exp(estimate),
            lower=np.exp(lower),
            upper=np.exp(upper),
            p_value=_p_values(estimate / se, (upper - estimate) / se, is_robust=model.influence is not None),
        )


def _p_values(statistics: Array, reach: Array, is_robust: bool) -> Array:
    """Two-sided. Under clusters they are from the Student's t whose 95% interval has this `reach`, in errors."""
    if not is_robust:
        return 2 * special.ndtr(-np.abs(statistics))
    degrees = special.stdtridf(0.975, reach)
    return 2 * special.stdtr(degrees, -np.abs(statistics))

"""A model to be checked, whether a fit or plain hazards, matched to the observations."""

from collections.abc import Mapping
from typing import Any

from workbench.common.errors import InputError, listed
from workbench.estimation.law import Law
from workbench.hazards.base import Hazard, require_hazard
from workbench.observations.observations import Observations, require_observations, transition_key


def lay_over(obs: Observations, hazards: Mapping[Any, Hazard]) -> tuple[Observations, Law]:
    given = {transition_key(key): require_hazard(f"The hazard of {key}", hazard) for key, hazard in hazards.items()}
    if missing := [key for key in require_observations(obs).transitions if key not in given]:
        raise InputError(f"The data have events of {listed(missing)}, but the model has only {listed(given)}.")
    obs = obs._relabelled([*obs._labels, *(name for key in given for name in key)])
    code = obs._labels.index
    return obs, Law({(code(state), code(end)): hazard for (state, end), hazard in given.items()})

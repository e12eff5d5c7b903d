"""Where other layers fill a net so that it stands in for a study."""

from collections.abc import Mapping

import pandas as pd
from numpy.typing import ArrayLike

from workbench.estimation.results.fit import Fit
from workbench.hazards.base import Hazard
from workbench.model.fitted.building import add_fit, add_study
from workbench.model.fitted.starting import Start
from workbench.model.net.net import Net, definition_of
from workbench.observations.dataset import Dataset


def fill_from_fit(
    net: Net,
    fit: Fit,
    n: int | None,
    start: Start | None,
    individuals: pd.DataFrame | None,
    elapsed: ArrayLike | None,
    like: Dataset | None = None,
) -> Net:
    """As `Net.from_fit`. `like` is a study to copy in place of the fit's own individuals."""
    add_fit(definition_of(net), fit, n, start, individuals, elapsed, like)
    return net


def fill_like(net: Net, dataset: Dataset, hazards: Mapping[tuple[str, str], Hazard], n: int) -> Net:
    """`n` individuals that start as the observed ones did, and follow plain hazards."""
    add_study(definition_of(net), dataset, hazards, n)
    return net

"""`roundtrip`: estimate, simulate, estimate again, and say whether the two agree."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from workbench.common import style
from workbench.common.arrays import Seed, generator
from workbench.common.text import Block, Readable
from workbench.estimation.curves import aalen_johansen, kaplan_meier, nelson_aalen
from workbench.estimation.fit import Fit
from workbench.estimation.fitting import fit
from workbench.model.net import Net
from workbench.observations.observations import Observations
from workbench.simulation.simulate import simulate
from workbench.validation.check import Check
from workbench.validation.data_check import check_data
from workbench.validation.hazard_check import check_hazards


@dataclass(frozen=True, eq=False, repr=False)
class RoundTrip(Readable):
    observations: Observations
    fit: Fit
    simulated: Observations
    simulation: Check
    data: Check

    @property
    def passed(self) -> bool:
        return self.simulation.passed and self.data.passed

    def plot(self) -> Any:
        """Field curves with their bands, under the simulation's."""
        figure, panels = style.panels(3)
        for ax, estimator in zip(panels, (kaplan_meier, aalen_johansen, nelson_aalen)):
            estimator(self.observations).plot(ax)
            for index, curve in enumerate(estimator(self.simulated)._curves):
                ax.plot(curve.times, curve.estimate, color=style.line(index)["color"], linestyle=":")
        return figure

    def save(self, folder: str | Path) -> None:
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.plot().savefig(Path(folder) / "roundtrip.png")

    def _blocks(self) -> list[Block]:
        return [block for part in (self.observations, self.fit, self.simulation, self.data) for block in part._blocks()]


def roundtrip(obs: Observations, family: Any = "auto", seed: Seed = None) -> RoundTrip:
    rng, fitted = generator(seed), fit(obs, family)
    horizon = float(np.max(obs._spells.zero + obs._spells.exit))
    simulated = simulate(Net.from_fit(fitted, 50_000), horizon, rng).observations()
    data, _ = check_data(obs, fitted._law(), fitted._refitted, rng)
    return RoundTrip(obs, fitted, simulated, check_hazards(simulated, fitted.hazards), data)

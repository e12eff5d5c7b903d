"""`Baselines`: a hazard for each stratum of a fit."""

from typing import NamedTuple

from workbench.common.text import label
from workbench.hazards.base import Hazard


class Baselines(NamedTuple):
    """A token whose property `key` is one of the `levels` has the hazard at the same position."""

    key: str
    levels: tuple[str | float, ...]
    hazards: tuple[Hazard, ...]

    def __repr__(self) -> str:
        return ", ".join(f"{self.key}={label(level)}: {hazard}" for level, hazard in zip(self.levels, self.hazards))

"""The early outbreak: assuming exponential recovery misstates R0, and the chance that an outbreak dies out."""

import numpy as np
import pandas as pd
from scipy import integrate

import workbench as wb

ESTABLISHED = 60  # so many infectious at once will not die out


def early_outbreak(r0: float = 2.0, infectious: wb.Hazard | None = None) -> wb.Net:
    """One case among so many susceptible that they never run short. By default it is infectious for Gamma(4, 1.25)."""
    infectious = infectious or wb.Gamma(4, 1.25)
    net = wb.Net({"r0": r0})
    net.place("infectious", 1)
    net.place("recovered")
    net.transition(
        "infect", "infectious", "infectious", wb.Exponential(1 / infectious.mean), factor="r0", gives={"infectious": 1}
    )
    net.transition("recover", "infectious", "recovered", infectious)
    return net


def early_outbreak_bias(growth: float = 0.2, runs: int = 10_000, seed: int | None = None) -> pd.DataFrame:
    """Two models with the same mean infectious period, each matched to one observed daily growth rate."""
    rows = {}
    for name, infectious in {"gamma recovery": wb.Gamma(4, 1.25), "exponential recovery": wb.Exponential(0.2)}.items():
        # Euler and Lotka: infections discounted at the growth rate must come to one.
        r0 = infectious.mean / integrate.quad(lambda t, h=infectious: np.exp(-growth * t) * h.survival(t), 0, np.inf)[0]
        ends = wb.ensemble(early_outbreak(r0, infectious), runs, seed=seed, stop=f"infectious >= {ESTABLISHED}").counts
        rows[name] = {"R0": r0, "chance of dying out": (ends.infectious == 0).mean()}
    return pd.DataFrame(rows).T

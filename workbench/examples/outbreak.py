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

    one_per_case = wb.Exponential(1 / infectious.mean)  # which the factor makes r0 per case
    net.transition("infect", "infectious", "infectious", one_per_case, factor="r0", gives={"infectious": 1})
    net.transition("recover", "infectious", "recovered", infectious)
    return net


def early_outbreak_bias(growth: float = 0.2, runs: int = 10_000, seed: int | None = None) -> pd.DataFrame:
    """Two models with the same mean infectious period, each matched to one observed daily growth rate."""
    periods = {"gamma recovery": wb.Gamma(4, 1.25), "exponential recovery": wb.Exponential(0.2)}
    rows = {}
    for name, infectious in periods.items():
        r0 = _r0_for_growth(growth, infectious)
        outbreak = early_outbreak(r0, infectious)
        final_counts = wb.ensemble(outbreak, runs, seed=seed, stop=f"infectious >= {ESTABLISHED}").counts
        rows[name] = {"R0": r0, "chance of dying out": (final_counts.infectious == 0).mean()}
    return pd.DataFrame(rows).T


def _r0_for_growth(growth: float, infectious: wb.Hazard) -> float:
    """By Euler and Lotka, a case's infections, discounted at the growth rate r, come to one:

    (R0 / mean infectious period) * integral of exp(-r t) S(t) dt = 1
    """
    discounted_period, _ = integrate.quad(lambda t: np.exp(-growth * t) * infectious.survival(t), 0, np.inf)
    return infectious.mean / discounted_period

"""Loaders of the data that ship with the package. `data/README.md` gives their sources and licences."""

from pathlib import Path

import workbench as wb


def data_path(name: str) -> Path:
    """Where a shipped file is, such as "pregnancies.csv"."""
    here = Path(__file__).parent
    if (here / "data").is_dir():  # installed from a wheel
        return here / "data" / name
    return here.parents[1] / "data" / name


def pregnancies() -> wb.Observations:
    """1,186 pregnancies, in weeks, with late entry and three outcomes (Meister and Schaefer 2008)."""
    return wb.read_observations(
        data_path("pregnancies.csv"), id="id", entry="entry", exit="exit", outcome="cause", unit="weeks"
    )


def icu_ventilation() -> wb.Observations:
    """747 patients moving on and off a ventilator, in days (Beyersmann et al. 2006)."""
    path = data_path("icu_ventilation.csv")
    return wb.read_observations(
        path, id="id", state="from", exit="time", outcome="to", censored=["censored"], unit="days"
    )


def fruit_flies() -> wb.Observations:
    """The lives of 163 Drosophila of two genotypes, in days, from lifelines' `load_waltons`."""
    from lifelines.datasets import load_waltons

    return wb.read_observations(load_waltons().assign(fate="dead"), exit="T", event="E", outcome="fate", unit="days")

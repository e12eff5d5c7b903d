"""Red scale and its parasitoid wasp, after Ewing et al. (2002): competing drives, and development by temperature.

It is not a reproduction. Time is in hours. Stage lengths, fecundity and the drives' means are from the tables of the
R package ewing. Values marked "assumed" are ours, as are the shapes of all the distributions.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

import workbench as wb

# The mean length of each stage: the scale's in degree-days, and the wasp's in hours.
SCALE_STAGES = {"crawler": 55, "instar1": 92, "moult1": 48, "instar2": 112, "moult2": 48, "instar3": 205, "virgin": 90}
WASP_STAGES = {"egg": 48, "larva": 60, "prepupa": 24, "pupa": 144}
THRESHOLD = 11  # degrees Celsius, below which the scale does not develop

# How strongly a wasp prefers each stage of the scale, for feeding and for laying. Assumed.
FEEDING = {"instar1": 3, "moult1": 2, "instar2": 1}
LAYING = {"instar2": 1, "moult2": 2, "instar3": 4}
DAYLIGHT = wb.Calendar([0, 6, 18], [0, 1, 0], period=24)

SCALES_IN_EACH_STAGE = 60  # at the start; assumed
FOUNDING_WASPS = 5
FIRST_RESERVE = 6  # an adult wasp's store of food; assumed


def wasp_and_scale(mean_temperature: float = 24.0, wasps: int = FOUNDING_WASPS, restarted: bool = False) -> wb.Net:
    """With `restarted`, each of a wasp's events restarts all her clocks, which is the mistake."""
    net = wb.Net()
    for stage in SCALE_STAGES:
        net.place(stage, SCALES_IN_EACH_STAGE)
    for stage in ("gravid", *WASP_STAGES):
        net.place(stage)
    net.place("adult", pd.DataFrame({"reserve": np.full(wasps, float(FIRST_RESERVE))}))

    _add_life_of_scale(net, _degree_days_per_hour(mean_temperature))
    _add_life_of_wasp(net, restarted)
    return net


def _degree_days_per_hour(mean_temperature: float) -> wb.Calendar:
    hours = np.arange(24)
    celsius = mean_temperature + 7 * np.sin(2 * np.pi * (hours - 9) / 24)  # warmest at 15:00; assumed
    degree_days = np.maximum(celsius - THRESHOLD, 0) / 24
    return wb.Calendar(hours.tolist(), degree_days.tolist(), period=24)


def _gamma(mean: float, shape: float) -> wb.Hazard:
    return wb.Gamma(shape, mean / shape)


def _add_life_of_scale(net: wb.Net, warmth: wb.Calendar) -> None:
    """Its clocks run at the pace of `warmth`, so their ages are in degree-days."""
    for stage, following in pairwise([*SCALE_STAGES, "gravid"]):
        net.transition(f"{stage} ends", stage, following, _gamma(SCALE_STAGES[stage], shape=25), pace=warmth)
    net.transition("bear", "gravid", "gravid", wb.Exponential(1 / 10), pace=warmth, gives={"crawler": 1})
    net.transition("spent", "gravid", None, _gamma(200, shape=25), pace=warmth)
    net.transition("fall", "crawler", None, wb.Exponential(0.04), pace=warmth)  # assumed


def _add_life_of_wasp(net: wb.Net, restarted: bool) -> None:
    for stage, following in pairwise([*WASP_STAGES, "adult"]):
        length = _gamma(WASP_STAGES[stage], shape=25)
        net.transition(f"{stage} ends", stage, following, length, sets={"reserve": FIRST_RESERVE})

    def add_drive(name: str, preferences: dict[str, int], gain: int, host_becomes: str | None) -> None:
        """By day she finds a host, which is killed or becomes her egg. That adds `gain` to her reserve."""
        weight = " + ".join(f"{score} * other.at({stage})" for stage, score in preferences.items())
        other_clocks = [other for other in ("feed", "lay", "tire", "age") if other != name]
        net.transition(
            name,
            "adult",
            "adult",
            _gamma(12, shape=3),
            calendar=DAYLIGHT,
            partner=wb.Partner(list(preferences), host_becomes, weight),
            sets={"reserve": f"self.reserve + {gain}"},
            restarts=other_clocks if restarted else [],
        )

    add_drive("feed", FEEDING, gain=3, host_becomes=None)  # gains and costs assumed
    add_drive("lay", LAYING, gain=-1, host_becomes="egg")
    net.transition("tire", "adult", "adult", _gamma(12, shape=9), sets={"reserve": "self.reserve - 1"})
    net.transition("starve", "adult", None, wb.Exponential(1), when="self.reserve <= 0")
    net.transition("age", "adult", None, wb.Weibull(3, 250))  # assumed


def wasp_and_scale_bias(runs: int = 100, seed: int | None = None) -> pd.DataFrame:
    """Two biases beside the right method: a wasp's clocks restarted at each event, and observed durations raced."""

    def after_12_days(net: wb.Net) -> pd.Series:
        return wb.ensemble(net, runs, [12 * 24], seed, summary=_fates_of_founders).summaries.mean()

    right = after_12_days(wasp_and_scale())
    biased = after_12_days(wasp_and_scale(restarted=True))
    table = pd.DataFrame({"right": right, "biased": biased, "mistake": "clocks restarted"})

    duration = wb.Exponential(1 / 52)
    stage = wb.Kernel.from_holding_times({"moults": (0.5, duration), "dies": (0.5, duration)})
    comparison = stage.compare_with_raced()
    table.loc["degree-days in a stage with two exits"] = (
        comparison.right.waiting_time.mean,
        comparison.raced.waiting_time.mean,
        "durations raced",
    )
    return table


def _fates_of_founders(run: wb.Run) -> dict[str, float]:
    first_wasp = SCALES_IN_EACH_STAGE * len(SCALE_STAGES)  # tokens are numbered place by place
    of_founders = run.events.token.between(first_wasp, first_wasp + FOUNDING_WASPS - 1)
    fired = run.events.transition[of_founders]
    return {
        "eggs per founding wasp": (fired == "lay").sum() / FOUNDING_WASPS,
        "founders dead by day 12": fired.isin(["age", "starve"]).sum() / FOUNDING_WASPS,
    }

"""Red scale and its parasitoid wasp, after Ewing et al. (2002): competing drives, and development by temperature.

It is not a reproduction. Time is in hours. Stage lengths, fecundity and the drives' means are from the tables of the
R package ewing. Values marked "assumed" are ours, as are the shapes of all the distributions.
"""

import numpy as np
import pandas as pd

import workbench as wb

SCALE = {
    "crawler": 55,
    "instar1": 92,
    "moult1": 48,
    "instar2": 112,
    "moult2": 48,
    "instar3": 205,
    "virgin": 90,
}  # degree-days
WASP = {"egg": 48, "larva": 60, "prepupa": 24, "pupa": 144}
FEEDING = {"instar1": 3, "moult1": 2, "instar2": 1}  # scores, assumed
LAYING = {"instar2": 1, "moult2": 2, "instar3": 4}
HOURS = np.arange(24)
DAYLIGHT = wb.Calendar([0, 6, 18], [0, 1, 0], period=24)


def wasp_and_scale(mean_temperature: float = 24.0, wasps: int = 5, restarted: bool = False) -> wb.Net:
    """With `restarted`, each of a wasp's events restarts all her clocks, which is the mistake."""
    celsius = mean_temperature + 7 * np.sin(2 * np.pi * (HOURS - 9) / 24)  # assumed
    warmth = wb.Calendar(HOURS.tolist(), (np.maximum(celsius - 11, 0) / 24).tolist(), period=24)
    net = wb.Net()
    for stage in (*SCALE, "gravid", *WASP):
        net.place(stage, 60 if stage in SCALE else 0)  # assumed
    net.place("adult", pd.DataFrame({"reserve": np.full(wasps, 6.0)}))

    for (stage, length), following in zip(SCALE.items(), [*list(SCALE)[1:], "gravid"]):
        net.transition(f"{stage} ends", stage, following, wb.Gamma(25, length / 25), pace=warmth)
    net.transition("bear", "gravid", "gravid", wb.Exponential(1 / 10), pace=warmth, gives={"crawler": 1})
    net.transition("spent", "gravid", None, wb.Gamma(25, 200 / 25), pace=warmth)
    net.transition("fall", "crawler", None, wb.Exponential(0.04), pace=warmth)  # assumed

    for (stage, length), following in zip(WASP.items(), [*list(WASP)[1:], "adult"]):
        net.transition(f"{stage} ends", stage, following, wb.Gamma(25, length / 25), sets={"reserve": 6})  # assumed

    def drive(name: str, scores: dict[str, int], gain: int, fate: str | None) -> None:
        host = wb.Partner(
            list(scores), fate, " + ".join(f"{score} * other.at({stage})" for stage, score in scores.items())
        )
        others = [other for other in ("feed", "lay", "tire", "age") if other != name and restarted]
        urge = wb.Gamma(3, 12 / 3)
        net.transition(
            name,
            "adult",
            "adult",
            urge,
            calendar=DAYLIGHT,
            partner=host,
            sets={"reserve": f"self.reserve + {gain}"},
            restarts=others,
        )

    drive("feed", FEEDING, 3, None)  # gains and costs assumed
    drive("lay", LAYING, -1, "egg")
    net.transition("tire", "adult", "adult", wb.Gamma(9, 12 / 9), sets={"reserve": "self.reserve - 1"})
    net.transition("starve", "adult", None, wb.Exponential(1), when="self.reserve <= 0")
    net.transition("age", "adult", None, wb.Weibull(3, 250))  # assumed
    return net


def wasp_and_scale_bias(runs: int = 100, seed: int | None = None) -> pd.DataFrame:
    """Two biases beside the right method: a wasp's clocks restarted at each event, and observed durations raced."""

    def founders(run: wb.Run) -> dict[str, float]:
        first = run.events[run.events.token.between(60 * len(SCALE), 60 * len(SCALE) + 4)]
        died = first.transition.isin(["age", "starve"]).sum()
        return {"eggs per founding wasp": (first.transition == "lay").sum() / 5, "founders dead by day 12": died / 5}

    right, biased = (
        wb.ensemble(wasp_and_scale(restarted=wrong), runs, [12 * 24], seed, summary=founders).summaries.mean()
        for wrong in (False, True)
    )
    table = pd.DataFrame({"right": right, "biased": biased, "mistake": "clocks restarted"})
    stage = wb.Exponential(1 / 52)
    both = wb.Kernel.from_holding_times({"moults": (0.5, stage), "dies": (0.5, stage)}).compare_with_raced()
    table.loc["degree-days in a stage with two exits"] = (
        both.right.waiting_time.mean,
        both.raced.waiting_time.mean,
        "durations raced",
    )
    return table

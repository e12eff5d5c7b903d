"""Bovine viral diarrhoea in a dairy herd, after Viet et al. (2004): the product of a farm net and a disease net.

It is not a reproduction. Time is in days. The time to calving is from Dolgert's C++ library. Transmission, immunity
and the effects on pregnancy are from doi:10.1186/s13567-014-0110-y, and deaths from doi:10.1186/s13567-019-0723-2.
Values marked "assumed" are ours, as is frequency-dependent transmission.
"""

from itertools import product

import numpy as np
import pandas as pd

import workbench as wb

HERD = {"calf": 12, "young_heifer": 30, "bred_heifer": 25, "cow": 80}  # assumed
DAMS = ["bred_heifer", "cow"]
GESTATION = 282

# The values of a dam's `stage`, and of her `foetus`.
WAITING, ON_HEAT, PREGNANT = 0, 1, 2
UNHARMED, PERSISTENTLY_INFECTED, WILL_ABORT = 0, 1, 2

# How a stay ends, and after how long, as a farm's records would give it. Assumed.
RECORDS = {
    "calf": {"young_heifer": (0.9, wb.Gamma(16, 5.5)), "gone": (0.1, wb.Gamma(2, 20))},
    "young_heifer": {"bred_heifer": (0.85, wb.Gamma(36, 10)), "gone": (0.15, wb.Gamma(3, 60))},
}


def farm(raced: bool = False) -> wb.Net:
    """The herd's groups. With `raced`, the recorded holding times are used as clocks, which is the mistake."""
    net = wb.Net({"pen": 20})  # assumed
    for name in (*HERD, "bull_calf", "gone"):
        net.place(name)

    for group, record in RECORDS.items():
        kernel = wb.Kernel.from_holding_times(record)
        clocks = kernel.holding_times if raced else kernel.hazards
        for target, hazard in clocks.items():
            net.transition(f"{group} to {target}", group, target, hazard)

    net.transition("calf dies", "calf", "gone", wb.Exponential(0.0009))
    net.transition("sell bull calf", "bull_calf", "gone", wb.Uniform(8, 12))
    net.transition("sell surplus", "calf", "gone", wb.Exponential(1), when="calf > pen")  # rate assumed
    net.transition("cull", "cow", "gone", wb.Weibull(2, 1300))  # assumed

    _add_breeding(net)
    return net


def _add_breeding(net: wb.Net) -> None:
    """A dam comes on heat, conceives and calves. Her clocks run on meanwhile, so culling goes by her time as a cow."""
    for dam, longest_wait in {"bred_heifer": 30, "cow": 50}.items():
        wait = wb.Uniform(0, longest_wait)
        net.transition(f"{dam} on heat", dam, dam, wait, when=f"self.stage == {WAITING}", sets={"stage": ON_HEAT})

    # She conceives at once, or at a later heat. `luck` is the draw that decides the sex of her calf.
    delays = [wb.Fixed(0), wb.Triangular(17, 21.5, 28), wb.Triangular(28, 44, 57), wb.Triangular(57, 65, 150)]
    delay = wb.Mixture(delays, [0.70, 0.15, 0.10, 0.05])
    pregnant: dict[str, str | float] = {"stage": PREGNANT, "conceived": "time", "luck": "uniform(0, 1)"}
    net.transition("conceive", DAMS, DAMS, delay, when=f"self.stage == {ON_HEAT}", sets=pregnant)

    not_pregnant = {"stage": WAITING, "foetus": UNHARMED}
    net.transition(
        "calve",
        DAMS,
        "cow",
        wb.Fixed(GESTATION),
        when=f"self.stage == {PREGNANT}",
        gives=_calves_born(),
        sets=not_pregnant,
        offspring=not_pregnant,
    )
    within_days = wb.Exponential(1)  # assumed
    net.transition("abort", DAMS, DAMS, within_days, when=f"self.foetus == {WILL_ABORT}", sets=not_pregnant)


def _calves_born() -> dict[str, str]:
    """For each place, an expression that is 1 if the dam's calf goes there, and otherwise 0."""
    is_heifer = "(self.luck < 0.5)"
    sexes = {"calf": is_heifer, "bull_calf": f"(not {is_heifer})"}

    is_carrier = f"(self.foetus == {PERSISTENTLY_INFECTED} or self.at(persistent))"
    healths = {
        "persistent": is_carrier,
        "maternal": f"(not {is_carrier} and self.at(recovered))",  # it has its dam's antibodies
        "susceptible": f"(not {is_carrier} and not self.at(recovered))",
    }
    return {f"{place}.{health}": f"{sexes[place]} * {healths[health]}" for place, health in product(sexes, healths)}


def disease() -> wb.Net:
    """An animal's infection. `foetus` becomes 1 for a persistently infected calf, and 2 for one that will abort."""
    net = wb.Net({"persistent_rate": 0.5, "transient_rate": 0.03, "between_groups": 0.1})
    for name in ("susceptible", "maternal", "transient", "recovered", "persistent"):
        net.place(name)

    for group in HERD:
        net.transition(
            f"infect {group}",
            "susceptible",
            "transient",
            wb.Exponential(1),
            when=f"self.at({group})",
            factor=_force_of_infection(group),
            sets={"foetus": _harm_to_foetus()},
        )
    net.transition("wane", "maternal", "susceptible", wb.Gamma(20, 183 / 20))  # shapes assumed
    net.transition("recover", "transient", "recovered", wb.Gamma(5, 10 / 5))
    net.transition("carrier dies", "persistent", None, wb.Exponential(0.0019), when="not self.at(gone)")
    return net


def _force_of_infection(group: str) -> str:
    """From all who shed the virus in the animal's own group, and from the carriers in the others."""
    within = f"(persistent_rate * {group}.persistent + transient_rate * {group}.transient) / {group}"
    from_others = " + ".join(f"{other}.persistent / max({other}, 1)" for other in HERD if other != group)
    return f"{within} + between_groups * ({from_others})"


def _harm_to_foetus() -> str:
    """An expression for `foetus` as a dam is infected. It depends on the day of her pregnancy."""
    day = "(time - self.conceived)"
    out_of_danger = f"self.stage != {PREGNANT} or {day} > 150"
    up_to_day_42 = f"{WILL_ABORT} * bernoulli(0.8)"
    after_day_42 = f"{WILL_ABORT} if bernoulli(0.25) else bernoulli(0.934)"  # a 1 is persistently infected
    return f"{UNHARMED} if {out_of_danger} else {up_to_day_42} if {day} <= 42 else {after_day_42}"


def dairy_herd(raced: bool = False) -> wb.Net:
    """A susceptible herd that has bought a persistently infected calf. Places are pairs, as in "cow.recovered"."""
    tokens = {f"{group}.susceptible": size for group, size in HERD.items()} | {"calf.persistent": 1}
    return wb.product(farm(raced), disease(), tokens)


def dairy_herd_bias(runs: int = 200, seed: int | None = None) -> pd.DataFrame:
    """What racing the records' holding times does: to the share of calves that are ever bred, and to the herd."""
    rows = {}
    for name, raced in {"right": False, "holding times raced": True}.items():
        kernels = [wb.Kernel.from_holding_times(record) for record in RECORDS.values()]
        if raced:
            kernels = [kernel.compare_with_raced().raced for kernel in kernels]
        share_bred = np.prod([1 - kernel.probabilities["gone"] for kernel in kernels])

        counts = wb.ensemble(dairy_herd(raced), runs, [5 * 365], seed).counts
        cows = counts.filter(regex=r"^cow\.").sum(axis=1)
        rows[name] = {"share bred": share_bred, "cows after 5 years": cows.mean(), "its standard error": cows.sem()}
    return pd.DataFrame(rows).T

"""Bovine viral diarrhoea in a dairy herd, after Viet et al. (2004): the product of a farm net and a disease net.

It is not a reproduction. Time is in days. The time to calving is from Dolgert's C++ library. Transmission, immunity
and the effects on pregnancy are from doi:10.1186/s13567-014-0110-y, and deaths from doi:10.1186/s13567-019-0723-2.
Values marked "assumed" are ours, as is frequency-dependent transmission.
"""

import numpy as np
import pandas as pd

import workbench as wb

HERD = {"calf": 12, "young_heifer": 30, "bred_heifer": 25, "cow": 80}  # assumed
GESTATION = 282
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
        for target, hazard in (kernel.holding_times if raced else kernel.hazards).items():
            net.transition(f"{group} to {target}", group, target, hazard)
    net.transition("calf dies", "calf", "gone", wb.Exponential(0.0009))
    net.transition("sell bull calf", "bull_calf", "gone", wb.Uniform(8, 12))
    net.transition("sell surplus", "calf", "gone", wb.Exponential(1), when="calf > pen")  # rate assumed
    net.transition("cull", "cow", "gone", wb.Weibull(2, 1300))  # assumed

    # A dam waits to conceive. Her clocks run on while she calves, so culling goes by her time as a cow.
    delays = [wb.Fixed(0), wb.Triangular(17, 21.5, 28), wb.Triangular(28, 44, 57), wb.Triangular(57, 65, 150)]
    delay, dams = wb.Mixture(delays, [0.70, 0.15, 0.10, 0.05]), ["bred_heifer", "cow"]
    for dam, longest in zip(dams, (30, 50)):
        net.transition(f"{dam} on heat", dam, dam, wb.Uniform(0, longest), when="self.stage == 0", sets={"stage": 1})
    pregnant = {"stage": "2", "conceived": "time", "luck": "uniform(0, 1)"}
    net.transition("conceive", dams, dams, delay, when="self.stage == 1", sets=pregnant)
    # Whether the calf is a heifer was drawn at conception; whether it is persistently infected, when the dam was.
    heifer, carrier = "(self.luck < 0.5)", "(self.foetus == 1 or self.at(persistent))"
    born = {
        f"{place}.{health}": f"{sex} * {status}"
        for place, sex in (("calf", heifer), ("bull_calf", f"(not {heifer})"))
        for health, status in (
            ("persistent", carrier),
            ("maternal", f"(not {carrier} and self.at(recovered))"),
            ("susceptible", f"(not {carrier} and not self.at(recovered))"),
        )
    }
    empty = {"stage": 0, "foetus": 0}
    net.transition(
        "calve", dams, "cow", wb.Fixed(GESTATION), when="self.stage == 2", gives=born, sets=empty, offspring=empty
    )
    net.transition("abort", dams, dams, wb.Exponential(1), when="self.foetus == 2", sets=empty)  # within days, assumed
    return net


def disease() -> wb.Net:
    """An animal's infection. `foetus` becomes 1 for a persistently infected calf, and 2 for one that will abort."""
    net = wb.Net({"persistent_rate": 0.5, "transient_rate": 0.03, "between_groups": 0.1})
    for name in ("susceptible", "maternal", "transient", "recovered", "persistent"):
        net.place(name)
    day = "(time - self.conceived)"
    late = "2 if bernoulli(0.25) else bernoulli(0.934)"
    harm = f"0 if self.stage != 2 or {day} > 150 else 2 * bernoulli(0.8) if {day} <= 42 else {late}"
    for group in HERD:
        within = f"(persistent_rate * {group}.persistent + transient_rate * {group}.transient) / {group}"
        others = " + ".join(f"{other}.persistent / max({other}, 1)" for other in HERD if other != group)
        pressure = f"{within} + between_groups * ({others})"
        net.transition(
            f"infect {group}",
            "susceptible",
            "transient",
            wb.Exponential(1),
            when=f"self.at({group})",
            factor=pressure,
            sets={"foetus": harm},
        )
    net.transition("wane", "maternal", "susceptible", wb.Gamma(20, 183 / 20))  # shapes assumed
    net.transition("recover", "transient", "recovered", wb.Gamma(5, 10 / 5))
    net.transition("carrier dies", "persistent", None, wb.Exponential(0.0019), when="not self.at(gone)")
    return net


def dairy_herd(raced: bool = False) -> wb.Net:
    """A susceptible herd that has bought a persistently infected calf. Places are pairs, as in "cow.recovered"."""
    tokens = {f"{group}.susceptible": size for group, size in HERD.items()} | {"calf.persistent": 1}
    return wb.product(farm(raced), disease(), tokens)


def dairy_herd_bias(runs: int = 200, seed: int | None = None) -> pd.DataFrame:
    """What racing the records' holding times does: to the share of calves that are ever bred, and to the herd."""
    rows = {}
    for name, raced in {"right": False, "holding times raced": True}.items():
        kernels = [wb.Kernel.from_holding_times(record) for record in RECORDS.values()]
        kernels = [kernel.compare_with_raced().raced if raced else kernel for kernel in kernels]
        cows = wb.ensemble(dairy_herd(raced), runs, [5 * 365], seed).counts.filter(regex=r"^cow\.").sum(axis=1)
        bred = np.prod([1 - kernel.probabilities["gone"] for kernel in kernels])
        rows[name] = {"share bred": bred, "cows after 5 years": cows.mean(), "its standard error": cows.sem()}
    return pd.DataFrame(rows).T

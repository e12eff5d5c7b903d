"""Fits and curves beside lifelines, statsmodels and SciPy. The peers start from a frame, so reading it is counted."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import workbench as wb
from benchmarks.timing import best_times, report_seconds, require
from studies.designs import incomplete
from workbench.estimation.fitting.maximise import maximise
from workbench.estimation.fitting.plan import Plan
from workbench.estimation.likelihoods.log_likelihood import LogLikelihood
from workbench.estimation.parameters import Parameters
from workbench.estimation.request import checked_request
from workbench.estimation.sample import Sample
from workbench.observations.observations import dataset_of

warnings.filterwarnings("ignore", module="lifelines|statsmodels")


def lifetimes(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    life = 10 * rng.weibull(1.5, size)
    lost = rng.exponential(25, size)
    seen = life < lost
    return pd.DataFrame({"t": np.minimum(life, lost), "seen": seen, "cause": seen * rng.integers(1, 3, size)})


def a_million_rows(size: int = 10**6) -> None:
    from lifelines import WeibullFitter

    sheet = lifetimes(size)[["t", "seen"]]

    def ours(family: str) -> pd.DataFrame:
        return wb.fit(wb.read_observations(sheet, exit="t", event="seen"), family).summary

    rivals = {
        "Weibull": partial(ours, "weibull"),
        "Gamma": partial(ours, "gamma"),
        "lifelines' Weibull": lambda: WeibullFitter().fit(sheet.t, sheet.seen).summary,
    }
    seconds, found = best_times(rivals, 3)
    require("Our shape", found["Weibull"].estimate[0], found["lifelines' Weibull"].coef["rho_"], 1e-4)
    report_seconds(f"Fits with standard errors, {size:,} rows", seconds)


def many_covariates(size: int = 5000, count: int = 60) -> None:
    from lifelines import WeibullAFTFitter

    rng = np.random.default_rng(1)
    covariates = pd.DataFrame(rng.normal(size=(size, count))).add_prefix("x")
    life = np.sqrt(rng.exponential(size=size) / np.exp(0.1 * covariates.sum(axis=1)))
    lost = rng.exponential(3, size)
    sheet = covariates.assign(t=np.minimum(life, lost), seen=life < lost)

    def ours() -> float:
        return wb.fit(wb.read_observations(sheet, exit="t", event="seen"), "weibull", list(covariates)).log_likelihood

    rivals = {
        "ours": ours,
        "lifelines' WeibullAFTFitter": lambda: WeibullAFTFitter().fit(sheet, "t", "seen").log_likelihood_,
    }
    seconds, found = best_times(rivals)
    require("Our log-likelihood", *found.values(), 1e-2)
    report_seconds(f"A Weibull fit with {count} covariates, {size:,} rows", seconds)


def incidence(size: int = 10**6) -> None:
    """Our table has confidence limits too, which statsmodels does not give."""
    from statsmodels.duration.survfunc import CumIncidenceRight

    sheet = lifetimes(size)[["t", "cause"]]
    read = partial(wb.read_observations, sheet, exit="t", outcome="cause", censored=[0])
    obs = read()
    rivals = {
        "reading, curves and table": lambda: wb.aalen_johansen(read()).table.estimate.iloc[-1],
        "curves and table": lambda: wb.aalen_johansen(obs).table.estimate.iloc[-1],
        "curves": lambda: wb.aalen_johansen(obs),
        "statsmodels": lambda: CumIncidenceRight(sheet.t, sheet.cause).cinc[1][-1],
    }
    seconds, found = best_times(rivals, 9)
    require("Our incidence", found["curves and table"], found["statsmodels"], 1e-6)
    report_seconds(f"Aalen-Johansen with standard errors, {size:,} rows", seconds)


def staggered_cox(sizes: tuple[int, ...] = (10**4, 10**5, 10**6), effect: float = 0.3) -> None:
    def sheet_of(size: int) -> pd.DataFrame:
        rng = np.random.default_rng(1)
        covariates = pd.DataFrame(rng.normal(size=(size, 3)), columns=list("abc"))
        entry = rng.uniform(0, 100, size)
        life = rng.exponential(10, size) / np.exp(effect * covariates.a)
        return covariates.assign(entry=entry, exit=entry + np.minimum(life, 15), seen=life < 15)

    def fitted(sheet: pd.DataFrame) -> pd.Series:
        obs = wb.read_observations(sheet, entry="entry", exit="exit", event="seen")
        return wb.fit(obs, "cox", list("abc")).summary.iloc[0]

    seconds, found = best_times({f"{size:,}": partial(fitted, sheet_of(size)) for size in sizes}, 3)
    print("Cox with staggered entry and three covariates")
    before = None
    for rows, time in seconds.items():
        require("Our effect", found[rows].estimate, effect, 4 * found[rows].se)
        print(f"  {rows:>10} rows {time:8.3f} s" + (f"   {time / before:5.1f} times a tenth as many" if before else ""))
        before = time


def overlapping_intervals() -> None:
    rng = np.random.default_rng(2)
    around_five = pd.DataFrame({"before": rng.uniform(0, 5, 400), "after": rng.uniform(5, 10, 400)})
    life = 10 * rng.weibull(1.5, 2000)
    before = np.maximum(life - rng.uniform(0, 3, 2000), 0)
    scattered = pd.DataFrame({"before": before, "after": life + rng.uniform(0, 3, 2000)})

    def survival(sheet: pd.DataFrame, time: float) -> float:
        return wb.kaplan_meier(wb.read_observations(sheet, last_seen="before", exit="after")).at([time]).estimate[0]

    rivals = {
        "400 that all overlap": partial(survival, around_five, 6),
        "2,000 scattered": partial(survival, scattered, 10),
    }
    seconds, found = best_times(rivals)
    require("Survival past the overlap", found["400 that all overlap"], 0, 1e-9)
    require("Survival at the scale", found["2,000 scattered"], np.exp(-1), 0.05)
    print("Turnbull's curve with standard errors")
    for name, time in seconds.items():
        print(f"  {name:<34}{time:8.3f} s")


def beside_scipy(studies: int = 8) -> None:
    """A flexible hazard with a share that never fires has several peaks. Which does each reach from one start?"""
    gaps = []
    for seed in range(studies):
        sample = Sample.of(dataset_of(incomplete(np.random.default_rng(seed))))
        request = checked_request(sample.dataset, {"family": ["spline", "piecewise"], "incomplete": True})
        ((likelihood, (candidates,)),) = Plan(request, sample).problems
        for candidate in candidates:
            rival = likelihood.with_transition(candidate)
            log_likelihood = rival.on(sample)
            start = Parameters.starting(rival.blocks)
            ours = maximise(log_likelihood, start, rival.fewest_events(sample)).log_likelihood
            gaps.append(ours - _by_trust_region(log_likelihood, start))
    higher, lower = (sum(sign * gap > 0.01 for gap in gaps) for sign in (1, -1))
    print(f"Our peak beside that of SciPy's trust-exact, on {len(gaps)} likelihoods")
    print(f"  higher in {higher}, by up to {max(gaps):.1f}; lower in {lower}, by up to {-min(gaps):.1f}")


def _by_trust_region(log_likelihood: LogLikelihood, start: Parameters) -> float:
    def at(point: np.ndarray) -> tuple:
        found = log_likelihood.derivatives(start.at(point))
        if found.are_finite:
            return -found.value, -found.score, found.information
        return np.inf, np.zeros(len(point)), np.eye(len(point))

    best = optimize.minimize(
        lambda point: at(point)[:2], start.vector, method="trust-exact", jac=True, hess=lambda point: at(point)[2]
    )
    return -best.fun

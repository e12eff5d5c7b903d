"""Hazards from SciPy's distributions and from models fitted with lifelines."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from workbench.common.arrays import Array
from workbench.common.errors import InputError, warn
from workbench.hazards.base import Hazard
from workbench.hazards.families.bounded import Triangular, Uniform
from workbench.hazards.families.exponential import Exponential
from workbench.hazards.families.gamma import Gamma
from workbench.hazards.families.loglogistic import LogLogistic
from workbench.hazards.families.lognormal import LogNormal
from workbench.hazards.families.piecewise import CERTAIN, Piecewise, spread
from workbench.hazards.families.weibull import Weibull
from workbench.hazards.function import from_function
from workbench.hazards.numerics.from_density import FromDensity, Masses
from workbench.hazards.numerics.inversion import LADDER
from workbench.hazards.numerics.quadrature import LEAST_HEAD, LEAST_TAIL, Growth, Integral, midpoint_masses

if TYPE_CHECKING:
    import pandas as pd
    from lifelines.fitters import BaseFitter
    from scipy.stats import rv_continuous

NEGLIGIBLE_CHANCE = 1e-9  # of a negative time
RESOLVED_CHANCE = 1e-7  # a smaller difference of the distribution function has lost too many digits
HIGHEST_LOG_DENSITY = 700.0
MOST_QUOTED = 200  # characters of another library's message
LANDMARK_CHANCES = [1e-8, 1e-4, 0.02, 0.2, 0.5, 0.8, 0.98, 1 - 1e-4, 1 - 1e-8]

SCIPY_FAMILIES: dict[str, Callable[..., Hazard]] = {
    "expon": lambda scale: Exponential(1 / scale),
    "weibull_min": lambda c, scale: Weibull(c, scale),
    "gamma": lambda a, scale: Gamma(a, scale),
    "lognorm": lambda s, scale: LogNormal(math.log(scale), s),
    "fisk": lambda c, scale: LogLogistic(c, scale),
    "uniform": lambda scale: Uniform(0, scale),
    "triang": lambda c, scale: Triangular(0, c * scale, scale),
}
LIFELINES_FAMILIES: dict[str, Callable[[BaseFitter], Hazard]] = {
    "ExponentialFitter": lambda fitted: Exponential(1 / fitted.lambda_),
    "WeibullFitter": lambda fitted: Weibull(fitted.rho_, fitted.lambda_),
    "LogNormalFitter": lambda fitted: LogNormal(fitted.mu_, fitted.sigma_),
    "LogLogisticFitter": lambda fitted: LogLogistic(fitted.beta_, fitted.alpha_),
    "PiecewiseExponentialFitter": lambda fitted: Piecewise([0, *fitted.breakpoints], list(1 / fitted.params_)),
}


class FrozenDistribution(Protocol):
    """What `scipy.stats.gamma(2)` returns. SciPy has no public name for it."""

    dist: rv_continuous
    args: tuple[float, ...]
    kwds: dict[str, float]

    def cdf(self, x: ArrayLike) -> Array: ...

    def support(self) -> tuple[float, float]: ...


def from_scipy(frozen: FrozenDistribution) -> Hazard:
    """The hazard of a frozen continuous distribution, such as `scipy.stats.invgauss(0.5, scale=10)`."""
    if not hasattr(frozen, "dist") or not hasattr(frozen.dist, "logpdf"):
        raise InputError(f"from_scipy needs a frozen continuous distribution, such as stats.gamma(2), not {frozen!r}.")
    negative = frozen.cdf(0.0)
    if np.ndim(negative) or np.isnan(negative):
        raise InputError(f"The parameters of this {frozen.dist.name} distribution are not valid single numbers.")
    if negative > NEGLIGIBLE_CHANCE:
        raise InputError(
            f"This {frozen.dist.name} distribution gives negative times (chance {negative:.2g}). Truncate it."
        )
    parameters = {"loc": 0.0, "scale": 1.0, **scipy_parameters(frozen)}
    shift = parameters.pop("loc")
    if frozen.dist.name in SCIPY_FAMILIES and shift >= 0:
        return SCIPY_FAMILIES[frozen.dist.name](**parameters).delayed(shift)
    return FromScipy(frozen)


def scipy_parameters(frozen: FrozenDistribution) -> dict[str, float]:
    """By name, however they were given."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    return dict(zip(names, frozen.args)) | frozen.kwds


@dataclass(frozen=True, eq=False, repr=False)
class FromScipy(FromDensity):
    """Integrated from the density, since many of SciPy's survival functions are noise in the tail."""

    frozen: FrozenDistribution

    def _call(self, method: str, values: ArrayLike) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of overflow, at the extreme ages that locate the distribution
            return getattr(self.frozen, method)(values)

    def _log_density(self, t: Array) -> Array:
        return np.nan_to_num(self._call("logpdf", t), nan=-np.inf, neginf=-np.inf, posinf=HIGHEST_LOG_DENSITY)

    @cached_property
    def _masses(self) -> Masses:
        # Follow the density by doublings of age, to either side of the median, until nothing is left.
        median = self._call("ppf", 0.5)
        ages = LADDER[1:]
        log_mass_near = self._log_density(ages) + np.log(ages)
        first = ages[(ages < median) & (log_mass_near < LEAST_HEAD)].max(initial=ages[0])
        last = ages[(ages > median) & (log_mass_near < 2 * LEAST_TAIL)].min(initial=ages[-1])
        knots = np.unique([0.0, *ages[(ages >= first) & (ages <= last)], *self._landmarks, *self._breaks])

        def log_rates(t: Array) -> Array:
            return self._log_density(t)[None]

        def log_masses(low: Array, high: Array) -> Array:
            exact = self._call("cdf", high) - self._call("cdf", low)
            return np.where(exact > RESOLVED_CHANCE, np.log(exact), midpoint_masses(log_rates)(low, high))

        integral = Integral(log_rates, log_masses, knots, both_ways=True)
        log_beyond = -np.inf
        if last == ages[-1]:  # a tail so heavy that the floats run out first
            log_beyond = min(Growth.of(integral, 0).log_rest, 0.0)
        return Masses(integral, 0, log_beyond, log_at_fixed_times=np.zeros(0))

    @cached_property
    def _landmarks(self) -> Array:
        ages = self._call("ppf", LANDMARK_CHANCES)
        return ages[np.isfinite(ages) & (ages > 0)]

    @property
    def _breaks(self) -> tuple[float, ...]:
        return tuple(float(end) for end in self.frozen.support() if 0 < end < np.inf)

    def __repr__(self) -> str:
        return f"from_scipy({self.frozen.dist.name}{self.frozen.args or ''}{self.frozen.kwds or ''})"


def from_lifelines(fitter: BaseFitter, at: Mapping[str, object] | None = None) -> Hazard:
    """The hazard of a fitted lifelines model. A regression model needs `at`, the values of its covariates.

    A step function is spread as the empirical family is, and goes on at its mean rate past its last time.
    """
    name = type(fitter).__name__
    if not type(fitter).__module__.startswith("lifelines") and not hasattr(fitter, "hazard_at_times"):
        raise InputError(f"from_lifelines needs a fitted lifelines model, not a {name}.")
    if not hasattr(fitter, "event_observed"):
        raise InputError(f"This {name} has not been fitted. Call its fit method first.")

    if hasattr(fitter, "predict_cumulative_hazard"):
        return _from_regression(fitter, at)
    if isinstance(at, Mapping) and at and not hasattr(fitter, "predict_partial_hazard"):
        warn(f"A {name} has no covariates, so at is ignored and the hazard is that of all the individuals together.")

    if name in LIFELINES_FAMILIES:
        return LIFELINES_FAMILIES[name](fitter)
    if name == "NelsonAalenFitter":
        return _from_steps(fitter.cumulative_hazard_)
    if name in ("KaplanMeierFitter", "BreslowFlemingHarringtonFitter") and fitter.survival_function_.shape[1] == 1:
        with np.errstate(divide="ignore"):
            return _from_steps(-np.log(fitter.survival_function_))
    if hasattr(fitter, "params_") and hasattr(fitter, "hazard_at_times"):
        return _from_formulas(
            fitter,
            lambda t: fitter.hazard_at_times(t).to_numpy(),
            lambda t: fitter.cumulative_hazard_at_times(t).to_numpy(),
        )
    raise InputError(f"This {name} does not give one hazard. Read its data with read_observations, and fit those.")


def _from_regression(fitter: BaseFitter, at: Mapping[str, object] | None) -> Hazard:
    name = type(fitter).__name__
    if name == "AalenAdditiveFitter":
        raise InputError(
            "An additive model's rate can be negative, and lifelines' keeps the censored at risk, so it is not a "
            "hazard. Read its data with read_observations, and fit those."
        )
    if at is None:
        raise InputError(f"A {name} gives a hazard for each individual. Pass at={{covariate: value}}.")
    is_cox = name == "CoxPHFitter" and fitter.baseline_estimation_method == "breslow"
    if is_cox and fitter.entry_col is not None:
        raise InputError("lifelines' Cox baseline ignores late entry. Use fit(obs, 'cox', covariates=...) instead.")

    row, curve = _predicted(fitter, at)
    if is_cox:
        return _from_steps(curve)

    def at_ages(predict: Callable[..., pd.DataFrame]) -> Callable[[Array], Array]:
        def values(t: Array) -> Array:
            ages, positions = np.unique(t, return_inverse=True)  # with strata, lifelines answers in order of age
            return predict(row, times=ages).to_numpy().ravel()[positions]

        return values

    return _from_formulas(fitter, at_ages(fitter.predict_hazard), at_ages(fitter.predict_cumulative_hazard))


def _predicted(fitter: BaseFitter, at: Mapping[str, object]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The individual as a row, and its cumulative hazard."""
    import pandas as pd

    try:
        row = pd.DataFrame([dict(at)])
        with warnings.catch_warnings():
            # A level that the fit never saw would be taken for the reference level.
            warnings.filterwarnings("error", "Data has categories outside")
            curve = fitter.predict_cumulative_hazard(row)
    except Exception as error:  # lifelines, pandas and the formula parser each raise their own
        cause = " ".join(str(error).split())[:MOST_QUOTED]
        raise InputError(
            f"at must give one value for each covariate of the fit, and {str(at)[:MOST_QUOTED]} does not: {cause}"
        ) from None
    if curve.shape[1] != 1 or curve.isna().all().all():
        raise InputError(f"at must give one value for each covariate of the fit, with none missing, not {at!r}.")
    return row, curve


def _from_formulas(fitter: BaseFitter, rate: Callable[[Array], Array], cumulative: Callable[[Array], Array]) -> Hazard:
    try:
        rate(fitter.timeline[-2:])
        return from_function(rate)
    except ValueError as error:
        # lifelines fails to give the rates of some models, so their cumulative hazard is joined by short lines.
        ages = fitter.timeline.max() * np.geomspace(1e-9, 1e3, 20_000)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            rates = np.diff(cumulative(ages), prepend=0.0) / np.diff(ages, prepend=0.0)

        is_valid = np.isfinite(rates) & (rates > -1e-12 / ages)
        valid = int(np.logical_and.accumulate(is_valid).sum())  # how many come before the first that is not
        if not valid or ages[valid - 1] < fitter.timeline.max():
            raise InputError(f"lifelines cannot give this model's hazard: {error}") from None
        return Piecewise([0.0, *ages[: valid - 1]], list(np.maximum(rates[:valid], 0.0)))


def _from_steps(curve: pd.DataFrame) -> Hazard:
    """From a cumulative hazard that is indexed by time."""
    times = curve.index.to_numpy(float)
    if times[0] < 0 or times[-1] == 0:
        raise InputError("A hazard needs times that count up from 0, and this model's are negative, or all 0.")

    cumulative = curve.to_numpy(float).ravel()
    with np.errstate(invalid="ignore"):
        jumps = np.minimum(np.nan_to_num(np.diff(cumulative, prepend=0.0)), CERTAIN)
    mean_rate = jumps.sum() / times[-1]
    return spread(times, jumps[None], np.zeros(0), np.array([mean_rate]))[0]

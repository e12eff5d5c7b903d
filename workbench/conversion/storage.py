"""Any hazard as a table of a document, and back. A family's keys are the fields of its class."""

from __future__ import annotations

import numbers
from dataclasses import fields
from functools import lru_cache
from typing import Any

from workbench.common.errors import InputError, finite, one_of, warn
from workbench.common.sections import Section
from workbench.conversion.splits import ByHazards, ByHoldingTimes, ByShares, Split
from workbench.conversion.views import View
from workbench.hazards.adapters import FromScipy, from_scipy, scipy_parameters
from workbench.hazards.base import Hazard, kinds
from workbench.hazards.families.tabulated import Tabulated
from workbench.hazards.transforms.combined import Earliest, Mixture

SCIPY, GIVEN = "scipy", {"holding_times": ByHoldingTimes, "hazards": ByHazards, "shares": ByShares}


class HoldsCode(Exception):
    """A hazard depends on a Python function."""


def encode_hazard(hazard: Hazard, owner: str | None = None) -> dict[str, Any]:
    """With an `owner`, the user is told if the hazard has to be tabulated."""
    try:
        return _encoded(hazard)
    except HoldsCode:
        if owner:
            warn(f"The hazard of {owner!r} is made from a Python function, so it was saved as a table of its values.")
        return _encoded(Tabulated(*map(tuple, hazard.outline.table)))


def _encoded(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_encoded(item) for item in value] if value and isinstance(value[0], Hazard) else list(value)
    if not isinstance(value, Hazard):
        return value
    if isinstance(value, FromScipy):
        from scipy import stats

        dist = value.frozen.dist
        if type(vars(stats).get(dist.name)) is not type(dist):
            raise HoldsCode
        return {"family": SCIPY, "name": dist.name, **{k: float(v) for k, v in scipy_parameters(value.frozen).items()}}
    if isinstance(value, View):
        given = next(name for name, kind in GIVEN.items() if isinstance(value.split, kind))
        shares = getattr(value.split, "shares", None)
        if shares and not all(isinstance(share, numbers.Real) for share in shares):
            raise HoldsCode
        stay = {"given": given, "waiting": _encoded(value.split.waiting), "shares": shares and list(map(float, shares))}
        return {"family": value.kind, "outcome": value.row + 1, **stay}
    if "kind" not in vars(type(value)):
        raise HoldsCode
    return {"family": value.kind, **{field.name: _encoded(getattr(value, field.name)) for field in fields(value)}}  # type: ignore[arg-type]


def decode_hazard(section: Section) -> Hazard:
    with section:
        family = one_of("family", str(section.take("family")).lower(), [*kinds(), SCIPY])
        if family == SCIPY:
            return _scipy_hazard(section)
        kind: Any = kinds()[family]
        if issubclass(kind, View):
            return _view(kind, section)
        values = {}
        for name in (field.name for field in fields(kind)):
            value = section.take(name)
            if isinstance(value, dict):
                value = decode_hazard(section.inner(name))
            elif isinstance(value, list) and value and isinstance(value[0], dict):
                value = [decode_hazard(inner) for inner in section.each(name)]
            elif isinstance(value, bool):
                raise InputError(f"{name} must be a number.")
            values[name] = value
        return kind(**values)


def _scipy_hazard(section: Section) -> Hazard:
    from scipy import stats

    names = [name for name in stats.__all__ if isinstance(getattr(stats, name), stats.rv_continuous)]
    distribution = getattr(stats, one_of("SciPy distribution", section.take("name"), names))
    return from_scipy(distribution(**{name: finite(name, value) for name, value in section.rest().items()}))


def _view(kind: type[View], section: Section) -> Hazard:
    given, waiting = one_of("kind of kernel", section.take("given"), GIVEN), decode_hazard(section.inner("waiting"))
    if not isinstance(waiting, {"holding_times": Mixture, "hazards": Earliest}.get(given, Hazard)):
        raise InputError(f"A kernel given by {given} cannot have this waiting time.")
    split = _split(
        given,
        waiting,
        tuple(finite("Each share", share) for share in section.take("shares")) if given == "shares" else (),
    )
    if not 1 <= (outcome := section.take("outcome", kind=int)) <= split.size:
        raise InputError(f"outcome must be from 1 to {split.size}.")
    return kind(split, outcome - 1)


@lru_cache(maxsize=16)
def _split(given: str, waiting: Any, shares: tuple[float, ...]) -> Split:
    """The outcomes of one kernel share its integrals."""
    return ByShares(waiting, shares) if given == "shares" else GIVEN[given](waiting)

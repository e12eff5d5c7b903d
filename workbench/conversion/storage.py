"""Any hazard as a table of a document, and back. A family's keys are the fields of its class."""

from __future__ import annotations

import numbers
from dataclasses import fields
from functools import lru_cache

from workbench.common.errors import InputError, finite, one_of, warn
from workbench.common.sections import Section
from workbench.conversion.splits import ByHazards, ByHoldingTimes, ByShares, Split
from workbench.conversion.views import View
from workbench.hazards.adapters import FromScipy, from_scipy, scipy_parameters
from workbench.hazards.base import Hazard, kinds
from workbench.hazards.families.tabulated import Tabulated
from workbench.hazards.transforms.combined import Earliest, Mixture

SCIPY = "scipy"
GIVEN = {"holding_times": ByHoldingTimes, "hazards": ByHazards, "shares": ByShares}  # how a kernel was stated
WAITING_TIMES = {"holding_times": Mixture, "hazards": Earliest, "shares": Hazard}


class HoldsCode(Exception):
    """A hazard depends on a Python function."""


def encode_hazard(hazard: Hazard, owner: str | None = None) -> dict[str, object]:
    """With an `owner`, the user is told if the hazard has to be tabulated."""
    try:
        return _encoded(hazard)
    except HoldsCode:
        if owner:
            warn(f"The hazard of {owner!r} is made from a Python function, so it was saved as a table of its values.")
        return _encoded(Tabulated(*map(tuple, hazard.outline.table)))


def _encoded(hazard: Hazard) -> dict[str, object]:
    if isinstance(hazard, FromScipy):
        return _encoded_scipy(hazard)
    if isinstance(hazard, View):
        return _encoded_view(hazard)

    # A class that does not name itself could not be found again.
    family = type(hazard)
    if "kind" not in vars(family):
        raise HoldsCode
    return {"family": hazard.kind, **{name: _encoded_field(getattr(hazard, name)) for name in _field_names(family)}}


def _field_names(family: type) -> list[str]:
    return [field.name for field in fields(family)]


def _encoded_field(value: object) -> object:
    if isinstance(value, Hazard):
        return _encoded(value)
    if not isinstance(value, tuple):
        return value
    if value and isinstance(value[0], Hazard):
        return [_encoded(item) for item in value]
    return list(value)


def _encoded_scipy(hazard: FromScipy) -> dict[str, object]:
    from scipy import stats

    distribution = hazard.frozen.dist
    if type(vars(stats).get(distribution.name)) is not type(distribution):  # the user's own
        raise HoldsCode
    parameters = {name: float(value) for name, value in scipy_parameters(hazard.frozen).items()}
    return {"family": SCIPY, "name": distribution.name, **parameters}


def _encoded_view(view: View) -> dict[str, object]:
    split = view.split
    shares = None
    if isinstance(split, ByShares):
        shares = [_constant(share) for share in split.shares]
    return {
        "family": view.kind,
        "outcome": view.row + 1,
        "given": next(name for name, kind in GIVEN.items() if isinstance(split, kind)),
        "waiting": _encoded(split.waiting),
        "shares": shares,
    }


def _constant(share: object) -> float:
    if not isinstance(share, numbers.Real):
        raise HoldsCode
    return float(share)


def decode_hazard(section: Section) -> Hazard:
    with section:
        name = one_of("family", str(section.take("family")).lower(), sorted([*kinds(), SCIPY]))
        if name == SCIPY:
            return _scipy_hazard(section)
        family = kinds()[name]
        if issubclass(family, View):
            return _view(family, section)
        return family(**{field: _decoded_field(section, field) for field in _field_names(family)})


def _decoded_field(section: Section, name: str) -> object:
    value = section.take(name)
    if isinstance(value, dict):
        return decode_hazard(section.inner(name))
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [decode_hazard(inner) for inner in section.each(name)]
    if isinstance(value, bool):
        raise InputError(f"{name} must be a number.")
    return value


def _scipy_hazard(section: Section) -> Hazard:
    from scipy import stats

    names = [name for name in stats.__all__ if isinstance(getattr(stats, name), stats.rv_continuous)]
    distribution = getattr(stats, one_of("SciPy distribution", section.take("name"), names))
    return from_scipy(distribution(**{name: finite(name, value) for name, value in section.rest().items()}))


def _view(kind: type[View], section: Section) -> Hazard:
    given = one_of("kind of kernel", section.take("given"), GIVEN)
    waiting = decode_hazard(section.inner("waiting"))
    if not isinstance(waiting, WAITING_TIMES[given]):
        raise InputError(f"A kernel given by {given} cannot have this waiting time.")

    shares: tuple[float, ...] = ()
    if given == "shares":
        shares = tuple(finite("Each share", share) for share in section.take("shares"))
    split = _split(given, waiting, shares)

    outcome = section.take("outcome", kind=int)
    if not 1 <= outcome <= split.size:
        raise InputError(f"outcome must be from 1 to {split.size}.")
    return kind(split, outcome - 1)


@lru_cache(maxsize=16)
def _split(given: str, waiting: Hazard, shares: tuple[float, ...]) -> Split:
    """The outcomes of one kernel share its integrals."""
    return ByShares(waiting, shares) if given == "shares" else GIVEN[given](waiting)

"""`read_sbml`: chemical kinetics, the special case in which every clock is exponential."""

from __future__ import annotations

import codecs
import contextlib
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from workbench.common.errors import InputError, listed, warn
from workbench.common.files import PathLike, read_bytes
from workbench.expressions.syntax import MOST_DEPTH, Node, number
from workbench.hazards.families.exponential import Exponential
from workbench.model.files.sbml_math import TIME, Translator, is_net_rate, value_of
from workbench.model.net.net import Net

if TYPE_CHECKING:
    from libsbml import Compartment, Model, Parameter, Reaction, SBMLDocument, Species, SpeciesReference

MOST_BYTES = 50 * 10**6


def read_sbml(path: PathLike) -> Net:
    """A net from an SBML file. It needs the extra `[sbml]`.

    Amounts are numbers of molecules, and each kinetic law is a reaction's propensity. A local parameter is named
    "reaction.parameter". Whatever cannot be run exactly, such as a rule or an event, is refused by name.
    """
    try:
        import libsbml
    except ImportError:
        raise InputError(
            'Reading SBML needs python-libsbml. Install the extra, as with pip install ".[sbml]".'
        ) from None
    content = read_bytes(path, MOST_BYTES)
    try:
        if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or not content.strip():
            raise InputError("It is empty, or is not UTF-8 text as SBML must be.")
        text = content.decode("utf-8-sig", "replace")
        _require_modest(text)
        document = libsbml.readSBMLFromString(text)
        errors = [
            error
            for error in map(document.getError, range(document.getNumErrors()))
            if error.isError() or error.isFatal()
        ]
        if errors or document.getModel() is None:
            raise InputError(
                f"It is not valid SBML: line {errors[0].getLine()}, {errors[0].getShortMessage()}."
                if errors
                else "It holds no model."
            )
        if refused := list(_unsupported(document)):
            raise InputError(
                f"These cannot be run exactly: {'; '.join(refused[:20])}. Remove them, or write the model as a Net."
            )
        net = _Kinetics(document.getModel()).as_net()
        net.check()
        _warn_of_assumptions(document.getModel())
    except RecursionError:
        raise InputError(f"In {path}: Its definitions are circular, or nest too deep.") from None
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    return net


def _require_modest(text: str) -> None:
    depth = 0
    for closes, empty in re.findall(r"<(/?)[^!?<>][^<>]*?(/?)>", text):
        if (depth := depth + (-1 if closes else not empty)) > 2 * MOST_DEPTH:
            raise InputError(f"It nests more than {2 * MOST_DEPTH} deep.")
    if "<!DOCTYPE" in text:
        raise InputError("It declares a DOCTYPE, which SBML does not use. Remove that line.")


def _unsupported(document: SBMLDocument) -> Iterator[str]:
    model = document.getModel()
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if (
            document.getLevel() > 2
            and (name := plugin.getPackageName()) != "l3v2extendedmath"
            and document.getPackageRequired(name)
        ):
            yield f"the package {name!r}"
    for rule in model.getListOfRules():
        yield f"the {rule.getElementName().removesuffix('Rule')} rule for {rule.getVariable()!r}"
    yield from (f"the event {event.getId()!r}" for event in model.getListOfEvents())
    yield from ("a constraint" for _ in model.getListOfConstraints())
    yield from (
        f"the conversion factor of {one.getId()!r}"
        for one in (model, *model.getListOfSpecies())
        if one.isSetConversionFactor()
    )
    for reaction in model.getListOfReactions():
        name, law = reaction.getId(), reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {name!r}"
        if law is None or not law.isSetMath():
            yield f"the reaction {name!r}, which has no kinetic law"


def _warn_of_assumptions(model: Model) -> None:
    ids = Counter(one.getId() for one in (*model.getListOfCompartments(), *model.getListOfParameters()))
    if twice := [name for name, count in ids.items() if count > 1]:
        warn(f"The SBML file defines {listed(twice)} more than once, and the last value is used. Remove the others.")
    laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    if len({(law.getSubstanceUnits() or "substance", law.getTimeUnits() or "time") for law in laws}) > 1:
        warn(
            "The SBML file's kinetic laws state different units. None is converted, so their rates may be out of "
            "proportion. Write them all in one unit of time, and in molecules."
        )


class _Kinetics:
    """What each symbol of a model means at the start, and during a run."""

    def __init__(self, model: Model) -> None:
        self.model, self.translator = model, Translator(model, self._constant)
        self.assignments = {one.getSymbol(): one.getMath() for one in model.getListOfInitialAssignments()}
        self.species = {one.getId(): one for one in model.getListOfSpecies()}
        self.reactions = {one.getId(): one for one in model.getListOfReactions()}
        self.references = {
            one.getId(): one
            for reaction in self.reactions.values()
            for one in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if one.isSetId()
        }
        self.stated = {one.getId(): _size(one) for one in model.getListOfCompartments()}
        self.stated |= {one.getId(): _value(one) for one in model.getListOfParameters()}
        for name, reaction in self.reactions.items():
            self.stated |= {
                f"{name}.{one.getId()}": _value(one) for one in reaction.getKineticLaw().getListOfParameters()
            }
        self._known: dict[str, float] = {}

    def as_net(self) -> Net:
        values = {name: self._start(name) for name in self.stated}
        net = Net({name: value for name, value in values.items() if math.isfinite(value)})
        for name, species in self.species.items():
            amount = self._start(name)
            if _is_whole(amount):
                net.place(name, round(amount))
            elif _is_fixed(species) and math.isfinite(amount):
                net.parameters[name] = amount
            else:
                raise InputError(f"Species {name!r} starts with {amount:g}, but needs a whole number of molecules.")

        for name, reaction in self.reactions.items():
            with _within(f"the kinetic law of {name!r}"):
                law = self._law(reaction)
            if reaction.getReversible() and is_net_rate(law, net.parameters):
                raise InputError(
                    f"The reversible reaction {name!r} has a law with a subtraction, and such a net rate cannot be run "
                    'exactly. Split it into two reactions or, if it runs only one way, set reversible="false".'
                )
            takes, gives = (
                self._side(name, reaction.getListOfReactants()),
                self._side(name, reaction.getListOfProducts()),
            )
            net.reaction(name, takes, gives, Exponential(1), factor=str(law))
        return net

    def _side(self, reaction: str, references: Iterable[SpeciesReference]) -> dict[str, int]:
        side = Counter[str]()
        for one in references:
            name = one.getSpecies()
            if name in self.species and _is_fixed(self.species[name]):
                continue
            with _within(f"the stoichiometry of {name!r} in {reaction!r}"):
                count = self._stoichiometry(one)
                if not _is_whole(count):
                    raise InputError(f"It is {'missing' if math.isnan(count) else count}, which is not a whole number.")
            side[name] += round(count)
        return dict(side)

    def _stoichiometry(self, reference: SpeciesReference) -> float:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            formula = self.translator.expression(reference.getStoichiometryMath().getMath(), self._symbol)
            if any(node.op == "name" and node.value in self.species for node in formula.walk()):
                raise InputError("It depends on a species, which cannot be run exactly.")
            return self._constant(formula)
        if (assigned := self._assigned(reference.getId())) is not None:
            return assigned
        # Level 1 writes a fraction so, and libSBML also keeps Level 2's rational numbers so.
        return reference.getStoichiometry() / (reference.getDenominator() or math.nan)

    def _law(self, reaction: Reaction) -> Node:
        def symbol(name: str) -> Node:
            local = f"{reaction.getId()}.{name}"
            return self._symbol(local if local in self.stated else name)

        return self.translator.expression(reaction.getKineticLaw().getMath(), symbol)

    def _symbol(self, name: str) -> Node:
        """In a formula a species stands for its concentration, unless it is marked as an amount."""
        if name in self.species:
            count, species = Node("name", (), name), self.species[name]
            return count if self._is_amount(species) else Node("/", (count, self._symbol(species.getCompartment())))
        if name in self.stated and math.isfinite(self._start(name)):
            return Node("name", (), name)
        if name == TIME:
            raise InputError("'time' cannot be run exactly.")
        if name in self.reactions:
            return self._law(self.reactions[name])
        if name in self.references and math.isfinite(value := self._stoichiometry(self.references[name])):
            return number(value)
        raise InputError(f"{name!r} is not a species, nor a parameter or compartment with a finite value.")

    def _symbol_at_start(self, name: str) -> Node:
        """As a number, so that any function of it can be worked out."""
        value = 0.0 if name == TIME else float(value_of(self._symbol(name), self._start))
        if not math.isfinite(value):
            raise InputError(f"{name!r} has no value at the start.")
        return number(value)

    def _is_amount(self, species: Species) -> bool:
        room = self.model.getCompartment(species.getCompartment())
        return species.getHasOnlySubstanceUnits() or (room is not None and room.getSpatialDimensionsAsDouble() == 0)

    def _start(self, name: str) -> float:
        """The value of a parameter, the size of a compartment or the amount of a species, at time 0."""
        if name not in self._known:
            self._known[name] = math.nan  # what a circle of assignments will find
            assigned = self._assigned(name)
            if name in self.species:
                self._known[name] = self._amount(self.species[name], assigned)
            else:
                self._known[name] = self.stated.get(name, math.nan) if assigned is None else assigned
        return self._known[name]

    def _amount(self, species: Species, assigned: float | None) -> float:
        if assigned is not None:
            return assigned if self._is_amount(species) else assigned * self._start(species.getCompartment())
        if species.isSetInitialConcentration():
            return species.getInitialConcentration() * self._start(species.getCompartment())
        return species.getInitialAmount() if species.isSetInitialAmount() else math.nan

    def _assigned(self, name: str) -> float | None:
        if self.assignments.get(name) is None:
            return None
        with _within(f"the initial assignment to {name!r}"):
            return float(
                value_of(self.translator.expression(self.assignments[name], self._symbol_at_start), self._start)
            )

    def _constant(self, formula: Node) -> float:
        return float(value_of(formula, lambda name: math.nan if name in self.species else self._start(name)))


@contextlib.contextmanager
def _within(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(error).startswith("In ") else f"In {where}: {error}") from None


def _size(compartment: Compartment) -> float:
    """Only Level 1 has a default."""
    if compartment.getLevel() == 1:
        return compartment.getVolume()
    return compartment.getSize() if compartment.isSetSize() else math.nan


def _value(parameter: Parameter) -> float:
    return parameter.getValue() if parameter.isSetValue() else math.nan


def _is_fixed(species: Species) -> bool:
    return species.getBoundaryCondition() or species.getConstant()


def _is_whole(value: float) -> bool:
    return math.isfinite(value) and value >= 0 and math.isclose(value, round(value), rel_tol=1e-12)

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
from workbench.expressions.syntax import Node, number
from workbench.hazards.families.exponential import Exponential
from workbench.model.files.sbml_math import MOST_NESTING, TIME, Translator, is_net_rate, value_of
from workbench.model.net.net import Net

if TYPE_CHECKING:
    from libsbml import Compartment, Model, Parameter, Reaction, SBMLDocument, Species, SpeciesReference

MOST_BYTES = 50 * 10**6
MOST_REFUSALS_TOLD = 20
TAG = re.compile(r"<(?P<closes>/?)[^!?<>][^<>]*?(?P<is_empty>/?)>")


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
        document = libsbml.readSBMLFromString(_checked_text(content))
        _require_valid(document)
        _require_exact(document)
        net = _Kinetics(document.getModel()).as_net()
        net.check()
        _warn_of_assumptions(document.getModel())
    except RecursionError:
        raise InputError(f"In {path}: Its definitions are circular, or nest too deep.") from None
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    return net


def _checked_text(content: bytes) -> str:
    """Refuse what libSBML should not be given to parse."""
    if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or not content.strip():
        raise InputError("It is empty, or is not UTF-8 text as SBML must be.")
    text = content.decode("utf-8-sig", "replace")

    depth = 0
    for closes, is_empty in TAG.findall(text):
        if closes:
            depth -= 1
        elif not is_empty:
            depth += 1
        if depth > MOST_NESTING:
            raise InputError(f"It nests more than {MOST_NESTING} deep.")
    if "<!DOCTYPE" in text:
        raise InputError("It declares a DOCTYPE, which SBML does not use. Remove that line.")
    return text


def _require_valid(document: SBMLDocument) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            raise InputError(f"It is not valid SBML: line {error.getLine()}, {error.getShortMessage()}.")
    if document.getModel() is None:
        raise InputError("It holds no model.")


def _require_exact(document: SBMLDocument) -> None:
    if refused := list(_unsupported(document))[:MOST_REFUSALS_TOLD]:
        raise InputError(
            f"These cannot be run exactly: {'; '.join(refused)}. Remove them, or write the model as a Net."
        )


def _unsupported(document: SBMLDocument) -> Iterator[str]:
    if document.getLevel() > 2:
        for plugin in map(document.getPlugin, range(document.getNumPlugins())):
            package = plugin.getPackageName()
            if package != "l3v2extendedmath" and document.getPackageRequired(package):
                yield f"the package {package!r}"

    model = document.getModel()
    for rule in model.getListOfRules():
        yield f"the {rule.getElementName().removesuffix('Rule')} rule for {rule.getVariable()!r}"
    for event in model.getListOfEvents():
        yield f"the event {event.getId()!r}"
    for _ in model.getListOfConstraints():
        yield "a constraint"
    for element in (model, *model.getListOfSpecies()):
        if element.isSetConversionFactor():
            yield f"the conversion factor of {element.getId()!r}"
    for reaction in model.getListOfReactions():
        name = reaction.getId()
        law = reaction.getKineticLaw()
        if reaction.isSetFast() and reaction.getFast():
            yield f"the fast reaction {name!r}"
        if law is None or not law.isSetMath():
            yield f"the reaction {name!r}, which has no kinetic law"


def _warn_of_assumptions(model: Model) -> None:
    ids = Counter(element.getId() for element in (*model.getListOfCompartments(), *model.getListOfParameters()))
    if twice := [name for name, count in ids.items() if count > 1]:
        warn(f"The SBML file defines {listed(twice)} more than once, and the last value is used. Remove the others.")

    laws = [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    units = {(law.getSubstanceUnits() or "substance", law.getTimeUnits() or "time") for law in laws}
    if len(units) > 1:
        warn(
            "The SBML file's kinetic laws state different units. None is converted, so their rates may be out of "
            "proportion. Write them all in one unit of time, and in molecules."
        )


class _Kinetics:
    """What each symbol of a model means at the start, and during a run."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.translator = Translator(model, self._constant)
        self.initial_assignments = {each.getSymbol(): each.getMath() for each in model.getListOfInitialAssignments()}
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.reactions = {reaction.getId(): reaction for reaction in model.getListOfReactions()}

        # Of compartments and parameters, before any initial assignment. NaN where none is stated.
        self.stated_values = {each.getId(): _size(each) for each in model.getListOfCompartments()}
        self.stated_values |= {each.getId(): _value(each) for each in model.getListOfParameters()}
        self.references: dict[str, SpeciesReference] = {}  # the id of one stands for its stoichiometry
        for name, reaction in self.reactions.items():
            for parameter in reaction.getKineticLaw().getListOfParameters():
                self.stated_values[f"{name}.{parameter.getId()}"] = _value(parameter)
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if reference.isSetId():
                    self.references[reference.getId()] = reference
        self._initial_values: dict[str, float] = {}

    def as_net(self) -> Net:
        values = {name: self._initial_value(name) for name in self.stated_values}
        net = Net({name: value for name, value in values.items() if math.isfinite(value)})
        for name, species in self.species.items():
            amount = self._initial_value(name)
            if _is_whole(amount):
                net.place(name, round(amount))
            elif _is_fixed(species) and math.isfinite(amount):
                net.parameters[name] = amount
            else:
                raise InputError(f"Species {name!r} starts with {amount:g}, but needs a whole number of molecules.")

        for name, reaction in self.reactions.items():
            with _within(f"the kinetic law of {name!r}"):
                propensity = self._kinetic_law(reaction)
            if reaction.getReversible() and is_net_rate(propensity, net.parameters):
                raise InputError(
                    f"The reversible reaction {name!r} has a law with a subtraction, and such a net rate cannot be run "
                    'exactly. Split it into two reactions or, if it runs only one way, set reversible="false".'
                )
            takes = self._molecules(name, reaction.getListOfReactants())
            gives = self._molecules(name, reaction.getListOfProducts())
            net.reaction(name, takes, gives, Exponential(1), factor=str(propensity))
        return net

    def _molecules(self, reaction: str, references: Iterable[SpeciesReference]) -> dict[str, int]:
        """How many of each species are on one side of a reaction. A fixed species never changes, and is left out."""
        counts = Counter[str]()
        for reference in references:
            name = reference.getSpecies()
            if name in self.species and _is_fixed(self.species[name]):
                continue
            with _within(f"the stoichiometry of {name!r} in {reaction!r}"):
                count = self._stoichiometry(reference)
                if not _is_whole(count):
                    raise InputError(f"It is {'missing' if math.isnan(count) else count}, which is not a whole number.")
            counts[name] += round(count)
        return dict(counts)

    def _stoichiometry(self, reference: SpeciesReference) -> float:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            formula = self.translator.expression(reference.getStoichiometryMath().getMath(), self._symbol)
            if any(node.op == "name" and node.value in self.species for node in formula.walk()):
                raise InputError("It depends on a species, which cannot be run exactly.")
            return self._constant(formula)
        assigned = self._assigned_value(reference.getId())
        if assigned is not None:
            return assigned
        # Level 1 writes a fraction so, and libSBML also keeps Level 2's rational numbers so.
        return reference.getStoichiometry() / (reference.getDenominator() or math.nan)

    def _kinetic_law(self, reaction: Reaction) -> Node:
        def symbol(name: str) -> Node:
            local_name = f"{reaction.getId()}.{name}"
            return self._symbol(local_name if local_name in self.stated_values else name)

        return self.translator.expression(reaction.getKineticLaw().getMath(), symbol)

    def _symbol(self, name: str) -> Node:
        """In a formula a species stands for its concentration, amount / size, unless it is marked as an amount."""
        if name in self.species:
            species = self.species[name]
            amount = Node("name", (), name)
            return amount if self._is_amount(species) else Node("/", (amount, self._symbol(species.getCompartment())))
        if name in self.stated_values and math.isfinite(self._initial_value(name)):
            return Node("name", (), name)
        if name == TIME:
            raise InputError("'time' cannot be run exactly.")
        if name in self.reactions:
            return self._kinetic_law(self.reactions[name])
        if name in self.references:
            stoichiometry = self._stoichiometry(self.references[name])
            if math.isfinite(stoichiometry):
                return number(stoichiometry)
        raise InputError(f"{name!r} is not a species, nor a parameter or compartment with a finite value.")

    def _symbol_at_start(self, name: str) -> Node:
        """As a number, so that any function of it can be worked out."""
        value = 0.0 if name == TIME else float(value_of(self._symbol(name), self._initial_value))
        if not math.isfinite(value):
            raise InputError(f"{name!r} has no value at the start.")
        return number(value)

    def _is_amount(self, species: Species) -> bool:
        compartment = self.model.getCompartment(species.getCompartment())
        is_in_a_point = compartment is not None and compartment.getSpatialDimensionsAsDouble() == 0
        return species.getHasOnlySubstanceUnits() or is_in_a_point

    def _initial_value(self, name: str) -> float:
        """The value of a parameter, the size of a compartment or the amount of a species, at time 0."""
        if name in self._initial_values:
            return self._initial_values[name]
        self._initial_values[name] = math.nan  # what a circle of assignments will find

        value = self._assigned_value(name)
        if name in self.species:
            value = self._initial_amount(self.species[name], value)
        elif value is None:
            value = self.stated_values.get(name, math.nan)
        self._initial_values[name] = value
        return value

    def _initial_amount(self, species: Species, assigned: float | None) -> float:
        """amount = concentration * size, where it is not given as an amount."""
        if assigned is not None:
            return assigned if self._is_amount(species) else assigned * self._initial_value(species.getCompartment())
        if species.isSetInitialConcentration():
            return species.getInitialConcentration() * self._initial_value(species.getCompartment())
        return species.getInitialAmount() if species.isSetInitialAmount() else math.nan

    def _assigned_value(self, name: str) -> float | None:
        """By its initial assignment, if it has one."""
        math_ml = self.initial_assignments.get(name)
        if math_ml is None:
            return None
        with _within(f"the initial assignment to {name!r}"):
            formula = self.translator.expression(math_ml, self._symbol_at_start)
            return float(value_of(formula, self._initial_value))

    def _constant(self, formula: Node) -> float:
        """Its value, or NaN if it depends on a species."""
        return float(value_of(formula, lambda name: math.nan if name in self.species else self._initial_value(name)))


@contextlib.contextmanager
def _within(where: str) -> Iterator[None]:
    """Definitions refer to each other, and an error names only the innermost."""
    try:
        yield
    except InputError as error:
        if str(error).startswith("In "):
            raise
        raise InputError(f"In {where}: {error}") from None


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

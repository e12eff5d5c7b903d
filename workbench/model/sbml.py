"""`read_sbml`: chemical kinetics, the special case in which every clock is exponential."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from workbench.common.errors import InputError
from workbench.common.files import PathLike, read_bytes
from workbench.hazards.exponential import Exponential
from workbench.model.net import Net
from workbench.model.syntax import MOST_DEPTH, ONE, Node, joined, number

MOST_BYTES = 50 * 10**6
SAME = {
    "ln": "log",
    "ceiling": "ceil",
    "lt": "<",
    "leq": "<=",
    "gt": ">",
    "geq": ">=",
    "eq": "==",
    "neq": "!=",
    "power": "**",
}
SAME |= {name: name for name in ("exp", "abs", "floor", "sin", "cos", "and", "or", "not", "min", "max")}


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
    text = read_bytes(path, MOST_BYTES).decode("utf-8-sig", "replace")
    try:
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
        _expand(libsbml, document)
        if refused := list(_unsupported(document)):
            raise InputError(
                f"These cannot be run exactly: {'; '.join(refused[:20])}. Remove them, or write the model as a Net."
            )
        net = _net(document.getModel())
        net.check()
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


def _expand(libsbml: Any, document: Any) -> None:
    """Write out function definitions and initial assignments. Any that remain are refused."""
    model = document.getModel()
    for option, count in (
        ("expandFunctionDefinitions", model.getNumFunctionDefinitions()),
        ("expandInitialAssignments", model.getNumInitialAssignments()),
    ):
        if count:
            request = libsbml.ConversionProperties()
            request.addOption(option, True)
            document.convert(request)


def _unsupported(document: Any) -> Iterator[str]:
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
    yield from (f"the initial assignment to {one.getSymbol()!r}" for one in model.getListOfInitialAssignments())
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
        elif reaction.getReversible() and re.search(r"(?<![\d.]e)-", law.getFormula()):
            yield f"the reversible reaction {name!r}, whose net rate must be split into two reactions"
        for one in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if (
                one.isSetStoichiometryMath()
                or not float(one.getStoichiometry()).is_integer()
                or one.getStoichiometry() < 0
            ):
                yield f"the stoichiometry of {one.getSpecies()!r} in {name!r}, which is not a whole number"


def _net(model: Any) -> Net:
    values = {one.getId(): one.getSize() if one.isSetSize() else math.nan for one in model.getListOfCompartments()}
    values |= {one.getId(): one.getValue() if one.isSetValue() else math.nan for one in model.getListOfParameters()}
    net = Net({name: value for name, value in values.items() if not math.isnan(value)})
    symbols, fixed = {name: Node("name", (), name) for name in net.parameters}, set()
    for species in model.getListOfSpecies():
        name, room = species.getId(), species.getCompartment()
        amount = species.getInitialAmount() if species.isSetInitialAmount() else math.nan
        if species.isSetInitialConcentration():
            amount = species.getInitialConcentration() * values.get(room, math.nan)
        if not (math.isfinite(amount) and math.isclose(amount, round(amount), rel_tol=1e-12)):
            raise InputError(f"Species {name!r} starts with {amount:g}, but needs a whole number of molecules.")
        net.place(name, round(amount))
        point = (
            model.getCompartment(room) is not None and model.getCompartment(room).getSpatialDimensionsAsDouble() == 0
        )
        count = Node("name", (), name)
        symbols[name] = (
            count if species.getHasOnlySubstanceUnits() or point else Node("/", (count, Node("name", (), room)))
        )
        fixed |= {name} if species.getBoundaryCondition() or species.getConstant() else set()
    for reaction in model.getListOfReactions():
        name, law, own = reaction.getId(), reaction.getKineticLaw(), {}
        for local in law.getListOfParameters():
            net.parameters[f"{name}.{local.getId()}"] = local.getValue() if local.isSetValue() else math.nan
            own[local.getId()] = Node("name", (), f"{name}.{local.getId()}")
        sides = [Counter[str](), Counter[str]()]
        for side, listing in zip(sides, (reaction.getListOfReactants(), reaction.getListOfProducts())):
            for one in (one for one in listing if one.getSpecies() not in fixed):
                side[one.getSpecies()] += int(one.getStoichiometry())
        try:
            factor = str(_expression(law.getMath(), symbols | own))
        except InputError as error:
            raise InputError(f"In the kinetic law of {name!r}: {error}") from None
        net.reaction(name, dict(sides[0]), dict(sides[1]), Exponential(1), factor=factor)
    return net


def _expression(node: Any, symbols: Mapping[str, Node]) -> Node:
    import libsbml

    args = tuple(_expression(node.getChild(index), symbols) for index in range(node.getNumChildren()))
    name = node.getCharacter() if node.isOperator() else node.getName()
    if node.getType() == libsbml.AST_NAME:
        if name not in symbols:
            raise InputError(f"{name!r} is not a species, nor a parameter or compartment with a value.")
        return symbols[name]
    if (node.isNumber() or node.isConstant()) and math.isfinite(node.getValue()):
        return number(node.getValue())
    if name in ("+", "*"):
        return joined(name, [term for arg in args for term in (arg.args if arg.op == name == "+" else [arg])])
    if name == "-" and len(args) in (1, 2):
        return joined("+", [*args[:-1], Node("neg", args[-1:])])
    if len(args) == 2 and name in ("/", "^", "root", "log") and not node.isUserFunction():
        root = Node("**", (args[1], Node("/", (ONE, args[0]))))
        log = Node("/", (Node("log", args[1:]), Node("log", args[:1])))
        return {"/": Node("/", args), "^": Node("**", args), "root": root, "log": log}[name]
    if name == "piecewise" and len(args) % 2:
        result = args[-1]
        for value, test in reversed(list(zip(args[::2], args[1::2]))):
            result = Node("if", (test, value, result))
        return result
    if name in SAME and args and not node.isUserFunction():
        return Node(SAME[name], args)
    raise InputError(
        f"{'time' if node.getType() == libsbml.AST_NAME_TIME else name or 'This number'!r} cannot be run exactly."
    )

"""SBML means what its specification says, at each level. Expected values are worked out from it by hand."""

import math

import libsbml
import pytest

import workbench as wb

SPACES = {1: ("level1", 2), 2: ("level2/version4", 4), 3: ("level3/version2/core", 2)}


def math_ml(formula):
    if formula.startswith("<"):
        return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def listing(kind, items):
    return f"<listOf{kind}>{''.join(items)}</listOf{kind}>" if items else ""


def document(level, law="X", *, yields=None, size=2, one_way=True, functions=None, assigned=None, local=None):
    """X -> Y, from 6 molecules of X in a compartment of `size`, with a parameter k = 5."""
    name, third = "name" if level == 1 else "id", level == 3
    fixed = ' constant="true"' * third
    species = ' hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"' * third
    room = "" if size is None else f' {"volume" if level == 1 else "size"}="{size}"'
    yields = yields or 'stoichiometry="1">'
    kind = "Local" * third + "Parameter"
    locals_ = [
        f'<{kind[0].lower() + kind[1:]} {name}="{key}" value="{value}"/>' for key, value in (local or {}).items()
    ]
    opening = f'<kineticLaw formula="{law}">' if level == 1 else f"<kineticLaw>{math_ml(law)}"
    reversible = ' reversible="false"' if one_way else ' reversible="true"' * third
    definitions = [
        f'<functionDefinition id="{f}">{math_ml(m)}</functionDefinition>' for f, m in (functions or {}).items()
    ]
    starts = [f'<initialAssignment symbol="{s}">{math_ml(m)}</initialAssignment>' for s, m in (assigned or {}).items()]
    space, version = SPACES[level]
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/{space}" level="{level}" version="{version}"><model>
{listing("FunctionDefinitions", definitions)}
<listOfCompartments><compartment {name}="cell"{room}{fixed}/></listOfCompartments>
<listOfSpecies><species {name}="X" compartment="cell" initialAmount="6"{species}/>
<species {name}="Y" compartment="cell" initialAmount="0"{species}/></listOfSpecies>
<listOfParameters><parameter {name}="k" value="5"{fixed}/></listOfParameters>
{listing("InitialAssignments", starts)}
<listOfReactions><reaction {name}="turn"{reversible}>
<listOfReactants><speciesReference species="X" stoichiometry="1"{fixed}/></listOfReactants>
<listOfProducts><speciesReference species="Y"{fixed} {yields}</speciesReference></listOfProducts>
{opening}{listing(kind + "s", locals_)}</kineticLaw></reaction></listOfReactions></model></sbml>"""


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "model.xml").write_text(text)
        return wb.read_sbml(tmp_path / "model.xml")

    return read


def first_rate(net):
    """The log-likelihood of a run in which nothing happens is minus the rate times its length."""
    run = wb.simulate(net, 1e-40, 1, "direct")
    assert run.events.empty
    return -run.log_likelihood(net) / 1e-40


LAWS = {
    "k * X": 15,
    "pi": math.pi,
    "exponentiale": math.e,
    "avogadro * 1e-23": 6.02214179,
    "log(1000) + log(2, 8) + ln(X)": 6 + math.log(3),
    "sqrt(X) * root(3, 8)": 2 * math.sqrt(3),
    "(-2)^2 - -k - (X - 1)": 7,
    "piecewise(1, X > 4, 2, X > 2, 9)": 2,
    "piecewise(4, 1 < X < k)": 4,
    "piecewise(1, xor(true, true, X > 2), 2) + piecewise(4, implies(false, false), 8)": 5,
    "10 + quotient(-7, X) + rem(-7, X)": 7,
    "max(X) + min(X, k, 4)": 6,
    "tanh(X) + sinh(X) + sech(X) + tan(1) + cot(1)": (
        math.tanh(3) + math.sinh(3) + 1 / math.cosh(3) + math.tan(1) + 1 / math.tan(1)
    ),
    "factorial(k) + arctan(1) + arcsec(2)": 120 + math.pi / 4 + math.pi / 3,
    '<cn type="rational">1<sep/>4</cn>': 0.25,
    '<cn type="e-notation">2.5<sep/>-2</cn>': 0.025,
}


@pytest.mark.parametrize("law", LAWS)
def test_mathematics(read, law):
    assert first_rate(read(document(3, law))) == pytest.approx(LAWS[law], rel=1e-13)


@pytest.mark.parametrize(
    ("law", "rate"), [("X", 6), ("log(X)", math.log(6)), ("log10(100) * sqr(X)", 72), ("pow(X, 2) + sqrt(4)", 38)]
)
def test_level_1_has_a_default_volume_and_its_own_functions(read, law, rate):
    assert first_rate(read(document(1, law, size=None))) == pytest.approx(rate)


def test_level_1_does_not_reserve_pi(read):
    assert first_rate(read(document(1, "pi").replace('name="k"', 'name="pi"'))) == pytest.approx(5)


@pytest.mark.parametrize("level", [2, 3])
def test_later_levels_have_no_default_size(read, level):
    with pytest.raises(wb.InputError, match="'cell' is not .* with a finite value"):
        read(document(level, size=None))


@pytest.mark.parametrize("level", [1, 2, 3])
def test_a_local_parameter_hides_a_global_one_and_a_species(read, level):
    assert first_rate(read(document(level, "k * Y", local={"k": 7, "Y": 2}))) == pytest.approx(14)


def stoichiometry_math(formula):
    return f"><stoichiometryMath>{math_ml(formula)}</stoichiometryMath>"


@pytest.mark.parametrize(
    ("level", "options"),
    [
        (1, {"yields": 'stoichiometry="6" denominator="2">'}),
        (2, {"yields": stoichiometry_math('<cn type="rational">6<sep/>2</cn>')}),
        (2, {"yields": stoichiometry_math("k - 2")}),
        (3, {"yields": 'id="n">', "assigned": {"n": "k - 2"}}),
    ],
)
def test_each_way_of_writing_a_stoichiometry(read, level, options):
    assert read(document(level, **options)).stoichiometry().turn.tolist() == [-1, 3]


@pytest.mark.parametrize(
    ("level", "yields"),
    [
        (1, 'stoichiometry="3" denominator="2">'),
        (2, stoichiometry_math('<cn type="rational">3<sep/>2</cn>')),
        (2, stoichiometry_math("X")),
        (2, 'stoichiometry="1.5">'),
        (3, ">"),
    ],
)
def test_a_stoichiometry_that_is_not_a_fixed_whole_number_is_refused(read, level, yields):
    with pytest.raises(wb.InputError, match="stoichiometry of 'Y' in 'turn'"):
        read(document(level, yields=yields))


def test_a_stoichiometry_is_a_symbol_at_level_3(read):
    assert first_rate(read(document(3, "n * k", yields='id="n" stoichiometry="4">'))) == pytest.approx(20)


def test_a_functions_arguments_are_put_in_all_at_once(read):
    functions = {"f": "lambda(k, X, k / X)", "g": "lambda(X, k, f(X, k) + 1)"}
    assert first_rate(read(document(2, "g(k, X) * f(X, k)", functions=functions))) == pytest.approx((5 / 3 + 1) * 3 / 5)


def test_initial_assignments_hold_in_any_order_and_give_concentrations(read):
    net = read(document(3, "k", assigned={"Y": "X + time", "k": "pi * cell", "cell": "3"}))
    assert net.parameters == {"cell": 3, "k": 3 * math.pi}
    assert net.places.tokens.tolist() == [6, 6]


@pytest.mark.parametrize(
    "options",
    [
        {"assigned": {"k": "cell", "cell": "k"}},
        {"law": "f(1)", "functions": {"f": "lambda(x, f(x))"}},
        {"law": "turn"},
        {"law": "delay(X, 1)"},
        {"law": "rateOf(X)"},
        {"law": "factorial(X)"},
        {"law": "INF"},
    ],
)
def test_what_has_no_exact_meaning_is_refused(read, options):
    with pytest.raises(wb.InputError, match="In the (kinetic law|initial assignment)|circular"):
        read(document(3, **options))


@pytest.mark.parametrize("level", [1, 2, 3])
def test_a_minus_sign_is_not_always_a_net_rate(read, level):
    for law, rate in {"X * (X - 1) / 2": 15, "(k - 1) * X * exp(-Y)": 24}.items():
        assert first_rate(read(document(level, law, size=1, one_way=False))) == pytest.approx(rate)
    for law in ("k * X - Y", "k * (X - 2)", "X * (1 - Y / 100)"):
        with pytest.raises(wb.InputError, match='reversible="false"'):
            read(document(level, law, one_way=False))


def test_an_unused_infinite_bound_and_a_fixed_fraction_do_no_harm(read):
    text = document(2, "X").replace('value="5"', 'value="INF"')
    net = read(text.replace('initialAmount="6"', 'initialAmount="0.5" boundaryCondition="true"'))
    assert first_rate(net) == pytest.approx(0.25)


@pytest.mark.parametrize("content", [b"", document(2).encode("utf-16")], ids=["empty", "UTF-16"])
def test_a_file_that_is_not_utf_8_text_is_told_so(tmp_path, content):
    (tmp_path / "model.xml").write_bytes(content)
    with pytest.raises(wb.InputError, match="empty, or is not UTF-8"):
        wb.read_sbml(tmp_path / "model.xml")


def test_a_parameter_that_is_defined_twice_warns(read):
    with pytest.warns(wb.DataWarning, match="'k' more than once"):
        read(document(2).replace("<listOfParameters>", '<listOfParameters><parameter id="k" value="1"/>'))

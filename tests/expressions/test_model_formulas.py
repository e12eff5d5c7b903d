"""Model formulas: R's expansion of terms, messages that point at the fault, and nothing that runs."""

import builtins

import pytest

from workbench.common.errors import InputError
from workbench.expressions.term_parser import parse_formula
from workbench.expressions.terms import Kind


def terms(text):
    def written(term):
        product = ":".join(variable.name for variable in term.variables)
        return {Kind.LINEAR: product, Kind.RANDOM: f"1|{product}"}.get(term.kind, term.place.text)

    return " ".join(map(written, parse_formula(text).terms))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * b * c", "a b c a:b a:c b:c a:b:c"),
        ("a:b + c + a", "c a a:b"),
        ("(a + b):c", "a:c b:c"),
        ("a * b - a:b", "a b"),
        ("a * b - b:a + a", "a b"),
        ("a + b:c * d", "a d b:c b:c:d"),
        ("a:a", "a"),
        ("~ 1 + a", "a"),
        ("1", ""),
        ("log(a * b):I(a^2)", "log(a * b):I(a^2)"),
        ("I(a**2) + I(a ^ 2)", "I(a**2)"),
        ("`body mass` + Infectious.period", "body mass Infectious.period"),
        ("I(a == ')') + min(a, b)", "I(a == ')') min(a, b)"),
        ("s(log(a)) + season(24 * 7)", "season(24 * 7) s(log(a))"),
        ("(1|a/b) + (1 | c:d)", "1|a 1|a:b 1|c:d"),
    ],
)
def test_terms_expand_as_in_r(text, expected):
    assert terms(text) == expected


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("a + b^2", r"inside I\(\)", "^"),
        ("a / b", r"inside I\(\)", "/"),
        ("a - b", "removes a term that is not there", "- b"),
        ("a - 1", "baseline hazard is the intercept", "- 1"),
        ("0 + a", "baseline hazard is the intercept", "0"),
        ("died ~ a", "only the right side", "~"),
        ("body mass", "backticks", "mass"),
        ("a + (b|site)", "no random slopes", "|"),
        ("a + factor(b)", r"written C\(x\)", "factor"),
        ("a + lgo(b)", "Did you mean 'log'", "lgo"),
        ("s(a, k=5)", "takes one argument", ","),
        ("b + a:s(c)", "cannot be part of an interaction", "a:s(c)"),
        ("season(day)", "length of its cycle", "day"),
        ("season(0)", "length of its cycle", "0"),
        ("I(2)", "reads no column", "2"),
        ("I(a + normal(0, 1))", "belongs to nets", "a + normal(0, 1)"),
        ("I(self.mass)", "belongs to nets", "self.mass"),
    ],
)
def test_a_fault_is_pointed_at(text, message, marked):
    with pytest.raises(InputError, match=message) as error:
        parse_formula(text)
    *_, shown, marks = str(error.value).splitlines()
    assert shown[marks.index("^") : len(marks)] == marked


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a +", "ends too soon"),
        ("log(a", "'\\)' is needed"),
        (" ", "must be text"),
        (["a", "b"], "must be text"),
        ("a + " * 3000 + "a", "limit is 10,000"),
        ("(" * 21 + "a" + ")" * 21, "more than 20 deep"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "over 500 terms"),
    ],
)
def test_limits(text, message):
    with pytest.raises(InputError, match=message):
        parse_formula(text)


def test_nothing_is_handed_to_python(monkeypatch):
    for name in ("eval", "exec", "compile"):
        monkeypatch.setattr(builtins, name, lambda *_: pytest.fail("It was run."))
    assert terms("I(a + 1) * exp(b)") == "I(a + 1) exp(b) I(a + 1):exp(b)"

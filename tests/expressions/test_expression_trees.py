"""Taking an expression apart, and renaming its places."""

import pytest

from workbench.expressions.syntax import parse


@pytest.mark.parametrize(
    ("text", "ops", "expected"),
    [
        ("a * (b * c)", ["*"], ["a", "b", "c"]),
        ("a / b * c", ["*"], ["a / b", "c"]),
        ("a / b * c", ["*", "/"], ["a", "b", "c"]),
        ("a * b + c", ["*"], ["a * b + c"]),
        ("a < b < c and (d or e)", ["and"], ["a < b", "b < c", "d or e"]),
    ],
)
def test_operands_go_through_brackets_but_not_through_other_operations(text, ops, expected):
    assert [str(operand) for operand in parse(text).operands(*ops)] == expected


def test_a_place_that_two_names_lead_to_is_counted_once():
    new_names = {"calf": ["young"], "yearling": ["young", "adult"]}
    assert parse("count([calf, yearling])").with_places(new_names.get) == parse("count([young, adult])")

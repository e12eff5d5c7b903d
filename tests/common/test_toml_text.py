"""What our writer writes, the standard library's reader reads back: the same values, in the same order."""

import struct
import tomllib

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from workbench.common.documents import Heading, read_document, write_document
from workbench.common.formats.stored_arrays import MOST_IN_TEXT, ArrayStore
from workbench.common.formats.toml_text import to_toml

FLOATS = st.floats(allow_nan=False)
SINGLE = st.booleans() | st.integers(-(2**63), 2**63 - 1) | FLOATS | st.text()
VALUES = st.recursive(
    SINGLE | st.lists(FLOATS, min_size=20, max_size=40),
    lambda inner: st.lists(inner, max_size=8) | st.dictionaries(st.text(), inner, max_size=4),
    max_leaves=12,
)


@settings(max_examples=150)
@given(st.text(), st.dictionaries(st.text(), VALUES, min_size=1, max_size=4))
@example("a.b", {"\x7f\x00\n": ['"', "\\", " , "] * 12, "": [-0.0, 5e-324, 1e22, -1e-7, float("inf")] * 9})
@example("a list that starts with a number", {"a": [1, [0.125] * 20, {"b": 2, "c": 3}]})
def test_any_table_is_read_back(name, table):
    again = tomllib.loads(to_toml({name: Heading(table)}, ArrayStore()))
    assert repr(again) == repr({name: table})  # which also tells the order, 1 from 1.0, and 0.0 from -0.0


def test_floats_keep_every_bit_in_the_text_and_beside_it(tmp_path):
    bits = np.random.default_rng(1).bytes(8 * 2 * MOST_IN_TEXT)
    floats = [value for (value,) in struct.iter_unpack("d", bits) if value == value]
    write_document(tmp_path / "a.toml", "net", {"short": floats[:MOST_IN_TEXT], "long": floats})
    document = read_document(tmp_path / "a.toml")
    assert document.take("short") == floats[:MOST_IN_TEXT]
    assert document.take("long").tolist() == floats

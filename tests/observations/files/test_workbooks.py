"""A workbook is read as its owner sees it."""

import tracemalloc
import zipfile

import openpyxl
import pytest

import workbench as wb

NESTS = [["nest", "found", "ended", "fate"], [1, 0, 12, "eaten"], [2, 3, 9, "eaten"], [3, 1, 25, "hatched"]]
NESTS += [[4, 2, 7, "lost"]]
SPELLS = [[0, 12, "eaten"], [3, 9, "eaten"], [1, 25, "hatched"], [2, 7, ""]]


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.title = "nests"
    for row in NESTS:
        book.active.append(row)
    return book


@pytest.fixture
def spells(book, tmp_path):
    def read(**options):
        book.save(path := tmp_path / "nests.xlsx")
        obs = wb.read_observations(path, entry="found", exit="ended", outcome="fate", censored=["lost"], **options)
        return obs.to_frame()[["entry", "exit", "outcome"]].fillna("").to_numpy().tolist()

    return read


def test_a_merged_cell_fills_those_that_it_covers(book, spells):
    book["nests"].merge_cells("D2:D3")
    assert spells() == SPELLS


def test_a_header_of_two_rows_and_a_merged_title(book, spells):
    sheet = book["nests"]
    sheet.insert_rows(1, 2)
    sheet["A1"], sheet["B2"], sheet["D2"] = "Nests of 2021", "age", "fate"
    for cells in ("A1:D1", "B2:C2", "D2:D3"):
        sheet.merge_cells(cells)
    assert spells() == SPELLS


@pytest.mark.parametrize("cell", ["B2", "C2", "D2"])
@pytest.mark.parametrize(("content", "shown"), [("#REF!", "#REF!"), ("#DIV/0!", "#DIV/0!"), ("=A3", "a formula")])
def test_an_error_or_an_uncomputed_formula_is_no_blank(book, spells, cell, content, shown):
    book["nests"][cell] = content
    with pytest.warns(wb.DataWarning, match=f"1 row of 4 set aside.*{cell} is {shown}"):
        assert spells(end=30) == SPELLS[1:]


def test_an_error_in_a_covariate_costs_no_row(book, spells):
    book["nests"]["A2"] = "#REF!"
    assert spells() == SPELLS


def test_a_hidden_sheet_is_read_only_if_asked_for(book, spells):
    old = book.create_sheet("old", 0)
    for row in NESTS[:2]:
        old.append(row)
    old.sheet_state = "hidden"
    assert spells() == SPELLS and spells(sheet="old") == SPELLS[:1]


@pytest.mark.parametrize(("cell", "content"), [("A1", None), ("A1", " "), ("A1", "#REF!"), ("B300", "checked")])
def test_a_sheet_with_no_table_is_passed_over(book, spells, cell, content):
    book.create_sheet("notes", 0)[cell] = content
    assert spells() == SPELLS


@pytest.mark.parametrize("cell", ["Z1048576", "XFD2", "A50000"])
def test_one_far_cell_costs_nothing(book, spells, cell):
    spells()  # so that no import is counted
    book["nests"][cell] = "x"
    tracemalloc.start()
    try:
        assert spells() == SPELLS
        assert tracemalloc.get_traced_memory()[1] < 2e6  # bytes; a cell for each blank would take far more
    finally:
        tracemalloc.stop()


def test_a_far_row_is_not_lost_in_silence(book, spells):
    for column, content in zip("ABCD", NESTS[1]):
        book["nests"][f"{column}50000"] = content
    with pytest.warns(wb.DataWarning, match="far from the table.*A50000"):
        assert spells() == SPELLS


def ods(path, attributes):
    """A sheet of one death, whose cell has these attributes too."""

    def cell(text, more=""):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{text}</text:p></table:table-cell>'

    rows = [cell("t") + cell("fate"), cell(3) + cell("dead", attributes)]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="nests">{table}</table:table>')
    return path


@pytest.mark.parametrize(
    ("attributes", "message"),
    [('table:number-rows-spanned="2"', "merged cells"), ('calcext:value-type="error"', "errors such as")],
)
def test_ods_says_what_it_reads_as_blank(attributes, message, tmp_path):
    assert wb.read_observations(ods(tmp_path / "a.ods", ""), outcome="fate").transitions == [("alive", "dead")]
    with pytest.warns(wb.DataWarning, match=f"{message}.*looks censored"):
        wb.read_observations(ods(tmp_path / "b.ods", attributes), outcome="fate")

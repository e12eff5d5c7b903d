"""However a table is saved, it reads as the clean file does."""

import csv
import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench as wb

ROLES = {"id": "tag", "entry": "found", "exit": "ended", "outcome": "fate", "censored": ["lost"]}
TAGS = ["007", "7", "151.510", "151.51", "NA_car1", "982000088068519", "a,b", 'say "x"', "a;b"]
FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %B %Y", "%b %d, %Y", "%d-%b-%y", "%Y-%m-%dT%H:%M:%SZ"]
FIRST = datetime.datetime(2021, 1, 25)

animals = st.lists(
    st.tuples(
        st.integers(0, 200), st.integers(1, 300), st.sampled_from(["tué", "hatched", "lost", ""]), st.integers(0, 999)
    ),
    min_size=1,
    max_size=len(TAGS),
)
dialects = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "xlsx"]),
        "separator": st.sampled_from(",;\t"),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "mark": st.sampled_from(".,"),
        "dates": st.sampled_from([None, *FORMATS]),
        "missing": st.sampled_from(["", "NA", "n/a", "-", "NULL", "#N/A"]),
        "title": st.booleans(),
        "untidy": st.booleans(),
    }
)


def save(path, table, dialect):
    def number(value):
        return value if dialect["encoding"] == "xlsx" else str(value).replace(".", dialect["mark"])

    def time(days):
        if not dialect["dates"]:
            return number(days / 4)
        moment = FIRST + datetime.timedelta(days)
        return moment if dialect["encoding"] == "xlsx" else moment.strftime(dialect["dates"])

    lines = [["tag", "found", "ended", "fate", "mass"]]
    lines += [
        [tag, time(a), time(a + b), fate or dialect["missing"], number(mass / 10)]
        for tag, (a, b, fate, mass) in zip(TAGS, table)
    ]
    if dialect["untidy"]:
        lines[0] = [" Tag", "FOUND ", "Ended", " fate ", "mass"]
        lines = [["", *line[:3], f" {line[3]} ".replace("lost", "LOST"), line[4], ""] for line in lines]
        lines = [*lines[:2], [], [""] * 7, *lines[2:], []]
    lines = [["Nests, 2021; site B"], [], *lines] if dialect["title"] else lines
    if dialect["encoding"] == "xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Read me first"])
        page = book.create_sheet("nests")
        for line in lines:
            page.append(line)
        book.save(path)
    else:
        text = io.StringIO()
        csv.writer(
            text, delimiter=dialect["separator"], lineterminator=dialect["newline"], quoting=dialect["quoting"]
        ).writerows(lines)
        path.write_bytes(text.getvalue().encode(dialect["encoding"]))


@settings(max_examples=200)
@given(animals, dialects)
def test_random_dialects(tmp_path, table, dialect):
    table[0] = (0, *table[0][1:])  # the 25th settles day against month
    save(tmp_path / "sheet", table, dialect)
    try:
        found = wb.read_observations(tmp_path / "sheet", **ROLES).to_frame()
    except wb.InputError as error:
        assert dialect["dates"] == "%d.%m.%y" and "year_first" in str(error)
        return
    assert found.id.tolist() == TAGS[: len(table)]
    assert found.exit.tolist() == [b if dialect["dates"] else (a + b) / 4 for a, b, *_ in table]
    assert found.outcome.fillna("").tolist() == [row[2].replace("lost", "") for row in table]
    assert found.mass.tolist() == pytest.approx([row[3] / 10 for row in table])


def written(tmp_path, content):
    (tmp_path / "sheet").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / "sheet"


@pytest.mark.parametrize(
    ("content", "exits"),
    [
        ("t\n1,5\n2,25\n", [1.5, 2.25]),
        ("t;x\n1.234,5;a\n2;b\n", [1234.5, 2]),
        ('t,x\n"1,234.5",a\n2,b\n', [1234.5, 2]),
        ("sep=;\nt;x\n1,125;a\n", [1.125]),
        ('"t" "x"\n"1" 4 "a b"\n"2" 5 "c"\n', [4, 5]),
        ("x   t\na   4\nbb 15\n", [4, 15]),
        ("t,x\n\N{FULLWIDTH DIGIT THREE},a\0b\n", [3]),
    ],
)
def test_ordinary_files(tmp_path, content, exits):
    assert wb.read_observations(written(tmp_path, content)).to_frame().exit.tolist() == exits


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("t,x\n1,Nügü-Luç\n2,".encode() + b"\xe9\n", "line 3 has a byte from another"),
        ("t,x\n", "no usable row"),
        ("t,Freq\n", "no usable row"),
        ('t,x\n1,"open\n2,b\n3,c\n', "Row 2 opens a quotation mark"),
        ("t,T ,t\n1,2,3\n", "2 columns are named"),
        (bytes(range(256)) * 9, "not a text file"),
        (b"PK\x03\x04 cut short", "not a workbook"),
    ],
)
def test_bad_files(tmp_path, content, message):
    with pytest.raises(wb.InputError, match=message):
        wb.read_observations(written(tmp_path, content), exit="t")


def test_a_guessed_code_page_is_said(tmp_path):
    path = written(tmp_path, "t,x\n3,волк серый\n".encode("cp1251"))
    with pytest.warns(wb.DataWarning, match="give encoding="):
        wb.read_observations(path)
    assert wb.read_observations(path, encoding="cp1251").to_frame().x.item() == "волк серый"


def test_rows_are_numbered_as_in_a_spreadsheet(tmp_path):
    with pytest.warns(wb.DataWarning):
        obs = wb.read_observations(written(tmp_path, "My title\n\nx,t\na,1\n\nb,2,5\nc,?\nd,4\nTotal,7\n"))
    assert obs.excluded.row.tolist() == [6, 7, 9]


def test_workbooks(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for year in (1, 2):
            pd.DataFrame({"t": [year]}).to_excel(book, sheet_name=f"year {year}", index=False)
    with pytest.warns(wb.DataWarning, match="Choose with sheet="):
        wb.read_observations(path)
    assert [wb.read_observations(path, sheet=s).to_frame().exit.item() for s in ("Year 2", 0)] == [2, 1]
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(wb.InputError, match="stray cells"):
        wb.read_observations(path)
    monkeypatch.setattr("workbench.observations.files.workbooks.MOST_EXPANDED_BYTES", 10**6)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    with pytest.raises(wb.InputError, match="expands to"):
        wb.read_observations(path)

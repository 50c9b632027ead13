"""A table of cases, as people save it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pipeline.config.objects import as_plain
from pipeline.config.sheets import MAX_ROWS, as_csv
from pipeline.problems.definition import stated_definition
from pipeline.studies.cases import parse_cases, read_cases

PROBLEM = stated_definition(
    {
        "parameters": {"span": 4, "live_cov": 0.2, "grade": "S235", "loads": [1, 2], "beta": 1},
        "variables": {"x": {"distribution": "normal", "mean": 0, "std": 1}},
        "limit_state": "span - x",
    }
)
CLEAN = "member,span,live_cov\nTräger,4.5,0.355556\nslab,6,0.14\n"
COLUMNS = {"member": ["Träger", "slab"], "span": [4.5, 6], "live_cov": [0.355556, 0.14]}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(given, encoding="utf-8"):
    if isinstance(given, str | bytes):
        Path("c.csv").write_bytes(given if isinstance(given, bytes) else given.encode(encoding))
        given = "c.csv"
    return parse_cases(read_cases(as_plain(given, "cases"), PROBLEM, ()), PROBLEM, {"beta", "status"})


def columns(given, encoding="utf-8"):
    return {header: values.tolist() for header, values in read(given, encoding)[0].columns.items()}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert columns(CLEAN.replace("\n", "\r\n"), encoding) == COLUMNS


@pytest.mark.parametrize(
    "text",
    [
        "Cases of span and live_cov, 2026;;\n;;\nmember;span;live_cov\n"
        "Träger;4,5;35,5556 %\n;;\nslab;6;14%\n;;\n",
        "sep=;\nmember ; span ; live_cov;\nTräger ; 4,5 ; 0,355556;\nslab ; 6 ; 0,14;",
        '"member","span","live_cov"\r"Träger","4,5","0,355556"\r"slab","6","0,14"',
        "member\tspan\tlive_cov\nTräger\t4,5\t3.55556E-01\n\n\nslab\t6\t0.14\n",
        "# member  span  live_cov\n Träger   4.5  0.355556\n# a remark\n slab     6    0.14\n",
        "| member | span | live_cov |\n| --- | ---: | --- |\n"
        "| Träger | 4.5 | 0.355556 |\n| slab | 6 | 0.14 |\n",
        CLEAN + "\nTotal,10.5,0.495556\n",
        ",member,span,live_cov\n0,Träger,4.5,0.355556\n1,slab,6.0,0.14\n",
        ",,,\n,member,span,live_cov\n,Träger,4.5,0.355556\n,member,span,live_cov\n,slab,6\xa0,0.14\n",
    ],
)
def test_a_file_as_people_save_it_is_the_clean_table(text):
    (found, doubts), (clean, _) = read(text), read(CLEAN)
    assert (columns(text), doubts) == (COLUMNS, [])
    assert found.described() == clean.described()


def test_python_objects_are_the_same_table():
    frame = pd.DataFrame(COLUMNS)
    for given in (frame, frame.astype({"live_cov": np.float32}), frame.set_index("member"), COLUMNS):
        assert read(given)[0].described() == read(CLEAN)[0].described()
    assert columns(frame.to_dict("records")) == COLUMNS
    assert read(frame[frame.span > 5])[0].labels.tolist() == [1]


def test_labels_stay_as_they_are_written_and_survive_being_saved():
    text = "Case,grade,span,code,count,load case,Status,beta\n"
    text += '1.1,007,4,007,2,"=A1, b",,1\n1.10,${x},5,8,3,c,old,2\n'
    cases, doubts = read(text)
    expected = {"case": ["1.1", "1.10"], "grade": ["007", "${x}"], "code": ["007", "8"], "count": [2, 3]}
    assert expected.items() <= columns(text).items()
    assert [*cases.coordinates.values()][-3:] == ["load_case", "case_Status", "case_beta"]
    assert doubts[0] == "c.csv, line 2: the cell in column 'Status' is empty."
    assert "'beta' is stored as case_beta" in doubts[2]
    assert b'"\'=A1, b"' in (saved := as_csv(cases.columns))
    assert read(saved)[0].described() == cases.described()


@pytest.mark.parametrize("header", ["Live_Cov", "live cov", "live_cvo", "live_cov [%]", "live_cov (-)"])
def test_a_header_that_nearly_names_a_parameter(header):
    cases, (doubt, *_) = read(CLEAN.replace("live_cov", header))
    assert cases.parameters == ("span",)
    assert f"{header!r} of the cases sets no parameter" in doubt
    assert "live_cov" not in cases.coordinates.values()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("member,span\n\na,4\nb,\n", "c.csv, line 4: the cell in column 'span' is empty"),
        ("member,span\na,4\nb\n", "line 3: the cell in column 'span' is empty"),
        *(
            (f"member,span\na,{cell}\n", f"line 2: {cell!r} in column 'span'")
            for cell in ("n/a", "4 m", "1e999")
        ),
        ("member,span\na,4,5\n", "line 2: it has 3 cells, and the header has 2"),
        ("span,member,remark\n4,a,\n4,5,a,\n", "line 3: it has 4 cells"),
        ('span,live_cov\n"1,500",0.2\n', "unclear whether 1,500"),
        ("span;live_cov\n1.500;0,2\n", "unclear whether 1.500"),
        ("span\tmember\n1,500\ta\n", "unclear whether 1,500"),
        ('span,member\n4,"a\n5,b\n6,c\n', "line 2: a quotation mark is not closed"),
        ("span,span\n4,5\n", "two columns are named 'span'"),
        ("case,span\na,4\na,5\n", "line 3: the case 'a' is there twice"),
        ("member,Span\na,4\n", "no column is named after a parameter.*name it exactly 'span'"),
        ("loads\n4\n", "'loads' is a list"),
        ("member,span\n", "no rows"),
        ("\n", "is empty"),
        (b"PK\x03\x04", "save the table as CSV"),
        ("span\n" + "4\n" * (MAX_ROWS + 1), "limit of 100,000 rows"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_doubtful_table_is_refused_with_its_line(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_a_missing_value_in_a_data_frame_names_its_row():
    with pytest.raises(ValueError, match="cases, row 1: the cell in column 'span' is empty"):
        read(pd.DataFrame({"span": [4, None]}))

import io

import openpyxl
import pytest

import desgrad as dg
from desgrad._files.table import Table, write_csv

CLEAN = "durée,d_rate\n1.5,-0.25\n1234.5,2e-3\n3,4\n"
EXPECTED = [[1.5, 1234.5, 3], [-0.25, 0.002, 4]]


def read(tmp_path, content, names=("durée", "d_rate"), **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = Table(path, **options)
    return [column.tolist() for column in table.numbers([table.find(name) for name in names])]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , ").replace("\n", ",\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Queue study, run 3\n\n" + CLEAN,
        "Queue study,\nseed,12\n,\n" + CLEAN,
        CLEAN.replace("\n", "\n\n") + ",\n",
        CLEAN.upper(),
        CLEAN.replace("d_rate", "D Rate").replace("-0.25", "−0.25"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@pytest.mark.parametrize(
    "content", ["x\n1,5\n2,25\n3\n", "Run 3\nx\n1.5\n2.25\n3\n", "x;\n1,5;\n2,25;\n3;\n"]
)
def test_one_column(tmp_path, content):
    assert read(tmp_path, content, ["x"]) == [[1.5, 2.25, 3]]


def test_a_bad_first_cell_is_not_taken_for_the_header(tmp_path):
    with pytest.raises(dg.DesgradError, match="row 2, column 'x'"):
        read(tmp_path, "x\nabout 7\n1.5\n2\n", ["x"])


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in [["Queue study"], [], ["Durée", "d_rate"], [1.5, -0.25], ["1234,5", 0.002], [3, 4]]:
        sheet.append(row)
    book.save(saved := io.BytesIO())
    assert read(tmp_path, saved.getvalue()) == EXPECTED
    book.create_sheet("More").append([1, 2])
    book.save(saved := io.BytesIO())
    with pytest.raises(dg.DesgradError, match="--sheet"):
        read(tmp_path, saved.getvalue())
    assert read(tmp_path, saved.getvalue(), sheet="data") == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n1,2\n,3\n4,5\n", "row 3, column 'a': the cell is empty"),
        ("a,b\n1,2\n\n3\n4,5\n", "row 4, column 'b': the cell is empty"),
        ("a,b\nn/a,n/a\n1,2\n3,4\n", "row 2, column 'a': 'n/a' is not a finite number"),
        ("a,b\n1,oops\n1,2\n3,4\n", "row 2, column 'b': 'oops'"),
        ("a,b\n1,2\n3,nan\n", "row 3, column 'b': 'nan'"),
        ("a,b\n1,2\n3,1e999\n", "row 3, column 'b'"),
        ("a;b\n1,234;2\n3;4\n", "row 2, column 'a': '1,234' is ambiguous.*--decimal"),
        ("a;b\n1,5;2\n3.25;4\n", "row 3, column 'a': '3.25' does not use the decimal mark"),
        ("a,b\n1,2\n3,5,4\n5,6\n7,8\n", "row 3: there are 3 cells"),
        ("id,a,b\n1,1,2\n2,3,4\nTotal,4,6\n", "row 4: 'Total' marks a summary"),
        ("a,a,b\n1,2,3\n", "2 columns named 'a'"),
        ("1,2\n3,4\n", "no header"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
    ],
)
def test_faults_are_named_by_row_and_column(tmp_path, content, message):
    with pytest.raises(dg.DesgradError, match=message):
        read(tmp_path, content, ["a", "b"])


def test_the_decimal_mark_can_be_given(tmp_path):
    assert read(tmp_path, "a;b\n1,234;2\n3;4\n", ["a"], decimal=",") == [[1.234, 3]]


def test_names_stay_text_in_a_spreadsheet():
    write_csv(stream := io.StringIO(), ["=name"], [["=1+1", "@a", "-x", "3-4", "wait", -1.5]])
    assert stream.getvalue() == "'=name\n'=1+1,'@a,'-x,'3-4,wait,-1.5\n"

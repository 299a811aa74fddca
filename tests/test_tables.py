import io
import re
import zipfile

import openpyxl
import pytest

import desgrad as dg
from desgrad._files import workbook
from desgrad._files.header import read_table
from desgrad._files.writing import write_csv
from desgrad._logs.values import numbers_in

CLEAN = "durée,d_rate\n1.5,-0.25\n1234.5,2e-3\n3,4\n"
EXPECTED = [[1.5, 1234.5, 3], [-0.25, 0.002, 4]]


def read(tmp_path, content, names=("durée", "d_rate"), **options):
    path = tmp_path / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(path, (), (), "", **options)
    table.widen()
    return [x.tolist() for x in numbers_in(table, list(map(table.find, names)), False).values()]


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


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Пекарня", "cp1251"),
        ("Základy střechy", "cp1250"),
        ("基础工程屋顶", "gb18030"),
        ("España", "cp1252"),
        ("così però", "cp1252"),
        ("30°C", "cp1252"),
    ],
)
def test_a_code_page_is_guessed_and_named(tmp_path, caplog, name, encoding):
    path = tmp_path / "plan.csv"
    path.write_bytes(f"activity,predecessors,duration\n{name},,4\nb,{name},5\n".encode(encoding))
    assert list(dg.ActivityNetwork.read(path).parameters) == [name, "b"]
    assert f"guessed as {encoding}" in caplog.text
    caplog.clear()
    dg.ActivityNetwork.read(path, encoding=encoding)
    assert not caplog.text


def plan_in_a_workbook(tmp_path, rows, *replacements):
    """The replacements are made in its XML, as other programs would have written it."""
    book = openpyxl.Workbook()
    for row in [["activity", "predecessors", "duration"], *rows]:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "plan.xlsx", "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for pattern, replacement in replacements:
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return dg.ActivityNetwork.read(tmp_path / "plan.xlsx")


def test_formulas(tmp_path):
    rows, empty = [["a", None, 2], ["b", "a", "=C2+1"]], "<v ?/>|<v></v>"
    assert plan_in_a_workbook(tmp_path, rows, (empty, "<v>3</v>")).parameters == {"a": 2, "b": 3}
    for replacements in [], [(empty, "<v>0</v>")]:  # openpyxl stores nothing, and XlsxWriter 0
        with pytest.raises(dg.DesgradError, match=r"C3, =C2\+1, is a formula with no stored"):
            plan_in_a_workbook(tmp_path, rows, *replacements)
    worked_out = (empty, "<v>0</v>"), (' fullCalcOnLoad="1"', "")
    assert plan_in_a_workbook(tmp_path, rows, *worked_out).parameters == {"a": 2}
    gives_no_text = '<c r="B2"', '<c r="B2" t="str"'
    assert plan_in_a_workbook(tmp_path, [["a", '=""', 2]], gives_no_text).parameters == {"a": 2}
    assert plan_in_a_workbook(tmp_path, [["a", None, 2, "=C2"]]).parameters == {"a": 2}


def test_a_sheet_formatted_to_its_last_column(tmp_path, monkeypatch, caplog):
    widths, filled_part = [], workbook._filled_part
    monkeypatch.setattr(workbook, "_filled_part", lambda x: widths.append(len(x)) or filled_part(x))
    far = "".join(f'<row r="{n}"><c r="XFD{n}" s="0"/></row>' for n in range(3, 2000))
    end = "</sheetData>"
    assert plan_in_a_workbook(tmp_path, [["a", None, 2]], (end, far + end)).parameters == {"a": 2}
    assert max(widths) < 1000
    note = '<row r="2000"><c r="XFD2000"><v>1</v></c></row>'
    plan_in_a_workbook(tmp_path, [["a", None, 2]], (end, far + note + end))
    assert "row 2000 was skipped" in caplog.text


@pytest.mark.parametrize(
    ("replacement", "message"),
    [
        (("<v>2</v>", f"<v>{'9' * 400}</v>"), "not a finite number"),
        (("</sheetData>", "<row"), "not a readable xlsx"),
        (('<row r="2"', '<row r="99999999999"'), "no rows"),
    ],
)
def test_damaged_workbooks(tmp_path, replacement, message):
    with pytest.raises(dg.DesgradError, match=message):
        plan_in_a_workbook(tmp_path, [["a", None, 2]], replacement)


def test_a_stray_byte_does_not_garble_the_rest(tmp_path, caplog):
    text = "activity,predecessors,duration,by\nGründung,,1,Zoë\nCafé,Gründung,1,Ren"
    (tmp_path / "plan.csv").write_bytes(text.encode() + b"\xe9")
    assert list(dg.ActivityNetwork.read(tmp_path / "plan.csv").parameters) == ["Gründung", "Café"]
    assert "but for 1 of its characters" in caplog.text

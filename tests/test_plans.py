"""Plans and flows as people and scheduling tools save them. Every length is worked out by hand."""

import logging
import warnings
from collections import Counter

import openpyxl
import pandas as pd
import pytest

import desgrad as dg
from desgrad._files import words

RUN = "run plan.csv --seed 1 --replications 20 --json "
PLANS = {
    "ms project": (
        """ID,Active,Task Mode,Name,Duration,Start,Finish,Predecessors,Outline Level,Notes
0,Yes,Auto Scheduled,House,18 days?,Mon 1/5/26,Wed 1/28/26,,0,
1,Yes,Auto Scheduled,Ground,12 days,Mon 1/5/26,Tue 1/20/26,,1,
2,Yes,Auto Scheduled,Dig,2 wks,Mon 1/5/26,Fri 1/16/26,,2,hire a digger
3,Yes,Auto Scheduled,Pour,3d?,Fri 1/16/26,Tue 1/20/26,2FS-1 day,2,
4,Yes,Auto Scheduled,Shell,6 days,Wed 1/21/26,Wed 1/28/26,1,1,
5,Yes,Auto Scheduled,Walls,4 days,Wed 1/21/26,Mon 1/26/26,,2,
6,Yes,Auto Scheduled,Roof,16 hrs,Tue 1/27/26,Wed 1/28/26,"5SS+2 days,5FF+2d",2,
7,Yes,Auto Scheduled,Done,0 days,Wed 1/28/26,Wed 1/28/26,4,1,""",
        18,
    ),
    "primavera": (
        """Activity ID,Activity Name,Duration(d),Predecessors,Predecessor Details,Successors
A10,Piles,10,,,"A20, A30"
A20,Caps,6,A10,A10: SS 3,A30
A30,Beams,2,"A10, A20","A10: FF, A20: FS -2\"""",
        10,
    ),
    "german": (
        "Nr.;Vorgangsname;Dauer;Vorgänger\n1;Aushub;2,5 Tage;\n2;Beton;1 Woche;1EA+1,5 Tage\n"
        '3;Zaun;8 Tage;"1AA;2AA"',
        12,
    ),
    "french": ("Tâche;Durée (jours);Antécédents\nA;3;aucun\nB;4;A\nC;2;A et B", 9),
    "spanish": (
        "Id,Nombre de tarea,Duración,Predecesoras\n1,Zanja,4 días,\n2,Tubo,2 días,1CC+3 días",
        5,
    ),
    "portuguese": ("Atividade;Duração;Predecessoras\nA;2 dias;nenhuma\nB;1 semana;A", 7),
    "russian": ("№;Название задачи;Длительность;Предшественники\n1;Яма;3 дня;\n2;Бетон;2 дня;1", 5),
    "chinese": ("序号,任务名称,工期,前置任务\n1,挖土,3天,无\n2,浇筑,2天,1\n3,验收,1天,1，2", 6),
    "snake case": ("task_id,task_name,duration_hours,depends_on\nt1,a,3,[]\nt2,b,4,['t1']", 7),
    "word order": ("Name of task,Duration planned,Preceding activities\na,3,\nb,4,a", 7),
    "minutes": ("Step,Duration (min),Prereqs,Max crew\nboil,30,,2\nserve,1 h,boil,1", 90),
    "pandas ids": (",name,dur,pred\n0,a,1,\n1,b,2,\n2,c,3,1.0", 5),
    "successors": ('Activity,Duration,Successors\na,2,"b,c"\nb,3,d\nc,5,d\nd,1,', 8),
    "wbs": (
        "WBS,Task,Duration,Predecessors\n1,Design,,\n1.1,Sketch,2,\n1.2,Draw,3,1.1\n"
        "2,Build,,1\n2.1,Frame,4,\n2.2,Paint,1,",
        9,
    ),
    "from a summary's start": (
        "ID,Level,Task,Duration,Predecessors\n1,1,Permit,3,\n2,1,Works,,1\n3,2,Dig,2,\n"
        "4,2,Fill,2,3\n5,1,Watch,9,2SS+1",
        13,
    ),
    "from the start of nested summaries": (
        "Task,Outline Level,Time,After\ns,1,,\nlate,2,,early\na,3,1,\nearly,2,,\n"
        "b,3,5,\nc,1,9,s SS",
        9,
    ),
    "paired columns": (
        "Task,Days,Pred 1,Type 1,Lag 1,Pred 2,Type 2,Lag 2\n"
        "a,4,,,,,,\nb,9,,,,,,\nc,2,a,FS,1,b,FF,3",
        12,
    ),
    "listed lags": (
        "Task,Duration,Predecessors,Relationship,Lag (weeks)\na,4 d,,,\nb,9 d,,,\n"
        'c,2 d,"a,b","Finish-to-Start,Start-to-Start","1,2"',
        12,
    ),
    "a lead column": ("Task,Duration,Predecessors,Lead\na,4,,\nb,3,a,1", 6),
    "percent": ("ID,Task,Duration,Predecessors\n1,a,10,\n2,b,8,1SS+50%\n3,c,1,2FS-25%", 13),
    "start to finish": ("Task,Duration,Predecessors\nold,3,\nnew,2,old SF+7", 7),
    "compound": ("Task,Duration,Predecessors\na,1w 2d,\nb,PT12H0M0S,a\nc,1h 60m,b", 8.75),
    "spilt at the end": ("Task,Duration,Predecessors\na,2\nb,7\nc,1\nd,1,a,b,c", 8),
    "any first column": ("Gewerk,Duration,Predecessors\na,2,\nb,7,a", 9),
    "ids with a point": ("ID,Task,Duration,Predecessors\n1.0,a,2,\n2.0,b,7,1SS+1", 8),
    "indented": (
        "ID,Task,Duration,Predecessors\n1,Design,7,\n2,   Sketch,3,\n3,   Draw,4,2\n4,Build,,1\n"
        "5,   Frame,9,\n",
        16,
    ),
    "indented after a quoted list": (
        'Predecessors,Task,Duration\n,x,1\n,y,1\n,Design,7\n "x,y",   Sketch,3\n,   Draw,4\n'
        "Design,Build,9",
        13,
    ),
    "a header again": ("Task,Duration,Predecessors\na,2,\n\nTASK,DURATION,PREDECESSORS\nb,7,a", 9),
    "a stray space": ("Task,Duration,Predecessors\na,7,\n b,3,\n c,4,b\nd,1,a", 8),
    "parents": (
        "ID,Parent ID,Task,Duration,Predecessors\n1,,A,7,\n2,1,a,3,\n3,1,b,4,2\n4,,B,,1\n5,4,c,2,",
        9,
    ),
    "ganttproject": (
        "ID,Name,Duration,Predecessors,Outline number\n0,a,3,,1\n1,b,4,0-FS=P2D,2\n2,c,6,1-SS,3\n\n"
        "ID,Name,e-mail,Phone\n0,Ann,,",
        11,
    ),
    "unique ids": (
        "Unique ID,ID,Name,Duration,Unique ID Predecessors\n2,1,a,5,\n3,2,b,1,\n1,3,c,1,2",
        6,
    ),
    "a row for each link": ("ID,Duration,Predecessor,Lag\na,3,,\nb,5,,\nc,1,a,4\nc,1,b,", 8),
    "arcs in one cell": ("Activity (i-j),Duration\n1-2,3\n2-3,4\n1-3,5", 7),
    "markdown": ("| Task | Time | After |\n|:--|:--|:--|\n| a | 2 | |\n| b | 3 | a |", 5),
    "two rows of headings": ("Task,After,Estimates,,\n,,Best,Likely,Worst\na,,2,2,2", 2),
    "hours and minutes": ("Name,Estimated time,Blocked by,Blocking\na,3:00,,b\nb,4:30,a,", 7.5),
    "semicolons in lists": ("task,time,after\na,1,\nb,2,\nc,3,a;b\nd,1,a;c\ne,1,b;d", 7),
    "the project's duration": ("Task,Time,After\na,2,\nProject duration,9,", 2),
    "nones": ("Task,Duration,Predecessors\na,1,—\nb,2,N/A\nc,3,null\nd,4,Start\ne,1,a & d", 5),
    "a total": ("Task,Duration,Predecessors\na,2,\nb,3,\nTotal duration,5,", 3),
    "a task called total": ("Task,Duration,Predecessors\nTotal,2,\nSum,3,Total", 5),
    "titles and units": ("Kitchen refit,,\n,,\nJob,Time,After\n,(weeks),\na,1,\nb,10 days,a", 3),
    "arcs": ("Activity,i,j,Est. time\ndig,1,2,3\ndig,2,3,4\nwait,1,3,5", 7),
    "to tm tp": ("Activity,Predecessor(s),to,tm,tp\nA,-,2,2,2\nB,A,3,3,3", 5),
    "in brackets": ("Task,Preds,Duration (min),Duration (likely),Duration (max)\na,,4,4,4", 4),
}


@pytest.mark.parametrize("name", PLANS)
def test_plans(command, name):
    found = command(RUN, plan_csv=PLANS[name][0])
    assert found.mean["estimate"] == pytest.approx(PLANS[name][1])
    assert "warning" not in found.said


@pytest.mark.parametrize(
    ("text", "length", "said"),
    [
        ("Task,Duration,Predecessors,Delay\na,2,,\nb,3,a,4", 5, "'Delay' was not used"),
        ("Task,Duration,Predecessors,Remaining duration\na,2,,1", 2, "duration=Remaining"),
        ("Task,Duration,Predecessors,Active\na,2,,Yes\nb,3,a,No", 5, "'Active' was not used"),
        ("Task,Duration,Predecessors,distributon\na,2,,gamma\nb,1,,", 2, "as distribution"),
        ("Task,Duration,Predecessors,Level\na,2,,1\nb,9,a,2", 11, "'Level' was not used"),
        ("ID,Task,Duration,Predecessors\n1,a,2,\n1.1,b,9,1", 11, "look like an outline"),
        ("Task,Duration,Predecessors,Who\na,2,,Al\nb,7,,\nc,1,a,b", 7, "names an activity"),
        ("Task,Duration,Predecessors\nDig,2,\nPour,3,1", 5, "taken to count rows"),
        ("Task,Duration,Predecessors\na,7,\n  b,3,a\n  c,4,a", 11, "look like an outline"),
        ("Task,Duration,Predecessors\na,1,\nb,2,\nc,3,a\nc,3,b", 5, "the same activity"),
        ("Task,Duration,Predecessors\nPhase 1,,\na,2,", 2, "neither a duration nor a link"),
        ("Task,Duration,Predecessors\na,2 days,\nb,3 edays,a", 5, "elapsed"),
        ("Task,Duration,Predecessors\na,2,\nb,3,a FS+4h", 5.5, "taken as days"),
    ],
)
def test_a_doubt_that_could_matter_is_a_warning(command, text, length, said):
    found = command(RUN, plan_csv=text)
    assert found.mean["estimate"] == pytest.approx(length)
    (warning,) = [line for line in found.said.splitlines() if line.startswith("desgrad: warning")]
    assert said in warning
    with pytest.warns(dg.DesgradWarning, match=said):
        dg.ActivityNetwork.read("plan.csv")


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Type", "Task,Milestone"),
        ("Unit", "m3,t"),
        ("Level", "High,Low"),
        ("Lead", "Ana,Ben"),
        ("Task Mode", "Auto,Manual"),
        ("Crew", "1,1"),
        ("Calendar", "Standard,Standard"),
        ("Expected time", "2,3"),
        ("Description", "Dig,Pour"),
    ],
)
def test_a_harmless_column_is_a_note(tmp_path, caplog, heading, cells):
    first, second = cells.split(",")
    path = tmp_path / "plan.csv"
    path.write_text(f"id,a,m,b,predecessors,{heading}\n1,1,2,3,,{first}\n2,2,3,4,1,{second}")
    with warnings.catch_warnings(), caplog.at_level(logging.WARNING):
        warnings.simplefilter("error")
        assert dg.ActivityNetwork.read(path).parameters == {"1": 2, "2": 3}
    assert caplog.messages == [f"plan.csv: columns not used: {heading!r}."]


def test_an_unknown_decimal_mark_is_refused(tmp_path):
    (path := tmp_path / "plan.csv").write_text("activity,predecessors,duration\na,,2")
    with pytest.raises(dg.DesgradError, match="Unknown decimal mark 'comma'"):
        dg.ActivityNetwork.read(path, decimal="comma")


def test_a_clean_file_gets_no_remark(command):
    assert not command(RUN, plan_csv="activity,predecessors,duration\na,,2\nb,a,3").said


def test_remarks_stay_text_in_the_report(command, tmp_path):
    command(RUN + "--report r.html", plan_csv="task,after,time,<b>risk</b>,<i>\na,,2,1,1")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.count("&lt;b&gt;risk") == page.count("&lt;i&gt;") == 1 and "<i>" not in page


@pytest.mark.parametrize(
    ("text", "flags", "columns"),
    [
        ("Was,Wie lang,Wonach\na,2,\nb,3,a", "activity=Was duration=2 preds=wonach", None),
        ("a,2,\nb,3,a", "task=1 duration=2 predecessors=3", {"task": 1, "time": 2, "after": 3}),
        ("Task,Duration,Real,After\na,9,2,\nb,9,3,a", "duration=Real", {"duration": "Real"}),
        ("Task,Duration,After,Lag\na,2,,\nb,3,a,4", "lag=", {"lag": None}),
        ("Task,Duration,x,y\na,2,,\nc,1,,\nb,3,c,a", "after=x after=y", {"after": ["x", "y"]}),
        ("Task,Duration\na,5\nb,3", "predecessors=", {"predecessors": None}),
    ],
)
def test_columns_can_be_named(command, text, flags, columns):
    found = command(RUN + " ".join(f"--column {each}" for each in flags.split()), plan_csv=text)
    assert found.mean["estimate"] == 5 and "warning" not in found.said
    if columns:
        plan = dg.ActivityNetwork.read("plan.csv", columns=columns)
        assert dg.replicate(plan, replications=2)["completion"].mean().value == 5


@pytest.mark.parametrize(
    ("text", "flags", "said"),
    [
        (
            "Task,Span,After\na,2,",
            "",
            "headings are 'Task', 'Span', 'After'. Name it with --column",
        ),
        ("Was,Wie lang\na,2", "", "Its headings are 'Was', 'Wie lang'"),
        ("Task,Time,After\na,2,", "--column duration=Tme", "Did you mean 'Time'"),
        ("Task,Time,After\na,2,", "--column colour=Time", "Unknown role"),
        ("Task,Time,After\na,2,", "--column Time", "ROLE=HEADING"),
        ("Task,Time,Duration,After\na,2,2,", "", "Choose one with --column duration="),
        ("Task,Time,After\na,2 fortnights,", "", "row 2: 'fortnights' is not a unit"),
        ('Task,Time,After\na,2,\nb,1,"a,', "", "unclosed quote"),
        ("Task,Time,After\na,1e308,", "", "too large"),
        ("Task,Time,After\na,2m,\nb,1w,a", "", "minutes or months"),
        ("ID,Time,After\n1,1,\n2,1,\n3,1,\n4,1,1-3", "", "could be a lag, or several"),
        ("Task,Time,After\na,1,\nb,1,aXX+2", "", "Unknown predecessor 'aXX+2'"),
        ("Task,Time,After\nPhase,1,\nb,1,Phase II", "", "Unknown predecessor 'II'"),
        ("Task,Time,After\nPhase,1,\nb,1,Phase-3", "", "could be a lag"),
        ("Task,Time,After\nSta,1,\nb,1,Staff", "", "Unknown predecessor 'Staff'"),
        ("ID,Task,Time,After\n1,a,1,\n2,a,1,\n3,b,1,a", "", "Unknown predecessor 'a'"),
        ("Task,Time,After,Lag\na,1,,\nb,1,a+2,3", "", "lag given twice"),
        ("Task,Time,After\na,1,\nb,1,\nc,1,a,x", "", "Unknown predecessor 'x'"),
        ("Task,After,Time\na,,1\nb,,1\nc,a,b,1\nd,c,1", "", "row 4: there are 4 cells"),
        ("Task,Outline Level,Time,After\nx,1,1,\ns,1,,x FF\na,2,1,", "", "summary cannot"),
        ("Task,Outline Level,Time,After\ns,1,,\na,2,1,s", "", "cycle"),
        (
            "Task,Outline Level,Time,After\nx,1,5,\ns,1,,\nt,2,,x\na,3,1,\nb,2,1,\nc,1,9,s SS",
            "",
            "could be first",
        ),
        ("Task,Outline Level,Time,After\ns,NaN,1,\na,2,1,", "", "row 2, column 'Outline Level'"),
        ("Task,Outline Level,Time,After\nx,1,1,\ns,1,,\na,2,1,x\nb,2,1,\nc,1,1,s SS", "", "first"),
        (f"Task,Time,After\na,{'9' * 400},", "", "not a finite number"),
        (f"Task,Time,After\na,1,\nb,1,{'[' * 5000}a{']' * 5000}", "", "Unknown predecessor"),
    ],
    ids=lambda text: text[:40],
)
def test_what_is_unclear_is_refused(command, text, flags, said):
    assert said in command(RUN + flags, 2, plan_csv=text).said


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Duration,St. Dev.", "6,2"),
        ("MeanDuration,DurationSD", "6,2"),
        ("Durée moyenne,Écart type", "6,2"),
        ("μ,σ", "6,2"),
        ("Mean,Variance", "6,4"),
        ("Duration,Std", "6 days,16 h"),
    ],
)
def test_spreads(tmp_path, headings, cells):
    (tmp_path / "plan.csv").write_text(f"task,after,{headings}\na,,{cells}", encoding="utf-8")
    plans = (
        dg.ActivityNetwork.read(tmp_path / "plan.csv"),
        dg.ActivityNetwork([("a", [], 6)], cv=1 / 3),
    )
    ours, theirs = (dg.replicate(x, replications=5, seed=1)["completion"].values for x in plans)
    assert ours == pytest.approx(theirs)


def test_a_workbook_with_other_sheets_and_notes(command, tmp_path):
    book = openpyxl.Workbook()
    for row in [["ID", "Name", "Max Units"], [1, "Mason", 2]]:
        book.active.append(row)
    sheet = book.create_sheet("Task_Table")
    rows = [[None, "Task", "Duration", "After", None, "Ask Kim"], [None, "a", "2 days"]]
    for row in [*rows, [None, "b", 3, "a", None, None, 17], [], [*[None] * 5, "Draft"]]:
        sheet.append(row)
    book.save(tmp_path / "plan.xlsx")
    found = command(RUN.replace(".csv", ".xlsx"))
    assert found.mean["estimate"] == 5
    assert all(x in found.said for x in ("and not 'Sheet'", "row 5 was skipped", "number 7"))


def test_a_multi_mode_file_takes_the_shortest_modes(command):
    text = """PRECEDENCE RELATIONS:
jobnr. #modes #successors successors
1 1 1 2
2 2 1 3
3 2 0
****
REQUESTS/DURATIONS:
jobnr. mode duration R 1 N 1
----
1 1 0 0 0
2 1 4 5 1
  2 7 2 1
3 1 6 1 1
  2 5 3 2
****
RESOURCEAVAILABILITIES:
R 1 N 1
5 9
"""
    found = command(RUN.replace(".csv", ".mm"), plan_mm=text)
    assert found.mean["estimate"] == 9
    assert "2 activities have several modes" in found.said and "resources" in found.said


def test_a_data_frame_is_read_like_a_file():
    frame = pd.DataFrame(
        {
            "TaskName": ["a", "b"],
            "Duration": ["1 wk", 2],
            "After": [None, "a SS+20%"],
            "Risk": [1, 2],
        }
    )
    with pytest.warns(dg.DesgradWarning, match="'Risk' was not used"):
        assert dg.ActivityNetwork(frame).parameters == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("Payer,Payee,Avg. Amount,Amount StdDev\noutside,Total,10,4\nTotal,outside,9,4", ""),
        ("Von;Nach;Betrag;Standardabweichung\noutside;Total;10 €;4 €\nTotal;outside;9 €;4 €", ""),
        (
            "FromFirm,ToFirm,Value,Variance\noutside,Total,$10,16\nTotal,outside,$9,16\nTotal,,19,",
            "",
        ),
        ("outside,Total,10,4\nTotal,outside,9,4", "from=1 to=2 mean=3 sd=4"),
    ],
)
def test_flows(command, text, flags):
    line = "run flows.csv --seed 1 --replications 300 --periods 9 --initial-assets 5 --json "
    clean = command(line, flows_csv="from,to,mean,sd\noutside,Total,10,4\nTotal,outside,9,4")
    found = command(line + " ".join(f"--column {x}" for x in flags.split()), flows_csv=text)
    assert found.mean == clean.mean and "warning" not in found.said


def test_doubtful_flows(command):
    line = "run flows.csv --replications 20"
    said = command(line, flows_csv="from,to,mean,Volatility\noutside,a,10,0.4").said
    assert "warning" in said and "'Volatility'" in said
    assert "one currency" in command(line, 2, flows_csv="from,to,mean\na,b,$1\nb,a,€1").said
    assert "in full" in command(line, 2, flows_csv="from,to,mean\na,b,1k\nb,a,2k").said


def test_what_a_workbook_shows_by_its_formats(command, tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    rows = [
        ["Permit", 1],
        ["Works", None, "Permit"],
        ["a", 2],
        ["b", 3],
        ["c", 1, "Works"],
        ["d", 4],
    ]
    for row in [["Task", "Duration", "After"], *rows]:
        sheet.append(row)
    for row in range(2, 8):
        sheet.cell(row, 2).number_format = '0 "wks"' if row == 4 else '0.0" days"'
        sheet.cell(row, 1).alignment = openpyxl.styles.Alignment(indent=row in (4, 5))
    sheet.merge_cells("C6:C7")
    book.save(tmp_path / "plan.xlsx")
    assert command(RUN.replace(".csv", ".xlsx")).mean["estimate"] == 1 + 10 + 4


def test_no_word_has_two_meanings():
    for table in words._WORDS, words._UNITS:
        found = [word for own in table.values() for word in set(words._plain(own).split())]
        assert [word for word, count in Counter(found).items() if count > 1] == []

"""Each column does what its writer meant, or the writer is told."""

import csv
import io
import json
from datetime import UTC, datetime, time, timedelta

import networkx as nx
import openpyxl
import pytest

from scheduler.domain.clock import next_moment
from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.domain.work import Copy
from scheduler.formats.jobs import jobs_from_graph, read_jobs

RECORDS = [
    {"id": "1", "a": "p", "b": "p", "duration": 10, "unit": "min", "command": "x | y", "shell": True, "retries": 0},
    {"id": "t2", "a": "p", "b": "q", "size": "1.5 GB", "after": "1", "enabled": True},
    {"id": "off", "a": "p", "b": "q", "duration": "unknown", "enabled": False},
    {"id": "t3", "a": "q", "b": "r", "duration": 2, "after": "1; t2", "command": "c", "command_b": "s", "ready": "up"},
]
JOBS = [
    Job(id="1", a="p", b="p", duration=600, command="x | y", shell=True, retries=0),
    Job(id="t2", a="p", b="q", duration=15, after="1"),
    Job(id="t3", a="q", b="r", duration=2, after=["1", "t2"], command="c", command_b="s", ready="up"),
]
TITLES = list(dict.fromkeys(title for record in RECORDS for title in record))
ROWS = [TITLES, *([record.get(title) for title in TITLES] for record in RECORDS)]


def delimited(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


def workbook(rows, form=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for row in book.active.iter_rows(min_row=2) if form else ():
        row[-1].number_format = form
    book.save(data := io.BytesIO())
    return data.getvalue()


def graph():
    return nx.MultiDiGraph([(record["a"], record["b"], record) for record in RECORDS])


def written(write):
    write(graph(), data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        lambda: delimited(ROWS),
        lambda: delimited([*ROWS, [None] * len(TITLES)]),  # The empty row makes it read one row at a time.
        lambda: delimited(ROWS, delimiter=";", quoting=csv.QUOTE_ALL).encode("utf-16"),
        lambda: delimited([[title.replace("_", " ").title() for title in TITLES], *ROWS[1:]], delimiter="\t"),
        lambda: workbook(ROWS),
        lambda: json.dumps(RECORDS),
        lambda: written(nx.write_graphml),
        lambda: written(nx.write_edgelist),
    ],
)
def test_every_format_has_every_column(read, caplog, save):
    assert read(save(), "jobs") == JOBS
    assert len(caplog.messages) == 1
    assert "planned at 100 MB/s" in caplog.text


def test_a_graph_has_every_column():
    assert jobs_from_graph(graph()) == JOBS


@pytest.mark.parametrize("cell", ["x;7", " x ; 7;", "x\n7", '["x", 7]', "['x', '7']", "x, 7", "x 7", "x;7.0"])
def test_lists_of_ids(read, cell):
    rows = [["id", "a", "b", "duration", "Depends on"], *([name, "p", "q", 1, "-"] for name in "x7")]
    assert [job.after for job in read(delimited([*rows, ["z", "p", "q", 1, cell]]))] == [(), (), ("x", "7")]


def test_an_id_from_elsewhere_stays_as_typed(read):
    assert read('a,b,duration,after\np,q,1,"dump, full"')[0].after == ("dump, full",)


@pytest.mark.parametrize(
    ("header", "cells", "seconds"),
    [
        ("duration,units", "10,Minutes", 600),
        ("duration,unit", "90s,h", 90),
        ("Duration (min),unit", "2,h", 7200),
        ("Duration (min),unit", "2,", 120),
        ("duration,unit", "1:30,min", 90),
        ("Size", "4000000000", 400),
        ("Size", "2 GB", 200),
        ("Size", "1.5E+09", 150),
        ("Size", "10M", 1.048576),
        ("Size", "0", 0.001),
        ("Size (GiB)", "1", 107.3741824),
        ("size_mb", "500", 50),
        ("size,unit", "3,GB", 300),
        ("duration,size,unit", "7,3,GB", 7),
        ("duration,size", "7,large", 7),
        ("duration,size", ",8 Gbit", 100),
    ],
)
def test_units_and_sizes(saved, caplog, header, cells, seconds):
    processors = {"p": Processor(name="p", rate="1 GB/s"), "q": Processor(name="q", rate="10 MB/s")}
    for ending in ("", ",,"):
        (job,) = read_jobs(saved(f"Source Host,Destination Host,{header}\np,q,{cells}\n{ending}"), processors)
        assert job.duration == seconds
    assert "planned at" not in caplog.text


def test_a_copys_options(read, caplog):
    header = "id,source,destination,archive,checksum,delete,allow empty,route,each-file,after,retries,size"
    first, second = read(f"{header}\nc,p:x,q:y,yes,1,TRUE,y,Relay,on,,0,big\nd,p:x,r:y,,,no,,,,c,,")
    flags = dict.fromkeys(("archive", "checksum", "delete", "allow_empty", "each_file"), True)
    assert first == Copy("p", "x", "q", "y", id="c", route="relay", retries=0, **flags)
    assert second == Copy("p", "x", "r", "y", id="d", after="c")
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("title", "cell"),
    [("Delete (source)", "yes"), ("deleted", "yes"), ("delete after", "1"), ("delete", "30"), ("checksum", "9f3a")],
)
def test_a_copy_takes_no_option_from_an_unrelated_column(read, caplog, title, cell):
    assert read(f"source,destination,{title}\np:x,q:y,{cell}") == [Copy("p", "x", "q", "y")]
    assert f"the column {title!r}" in caplog.text


def test_one_warning_names_every_ignored_column(read, caplog):
    others = {"deadline": "noon", "Start Time": "9", "unit": "Sales", "shell": "zsh", "ready": "no", "retries": "some"}
    others |= {"size": "XL", "delete": "yes", "archive": "2029.tar", "owner": "me"}
    assert read(delimited([["a", "b", "duration", *others], ["p", "q", 3, *others.values()]])) == [
        Job(a="p", b="q", duration=3)
    ]
    (warning,) = caplog.messages
    assert [title for title in others if repr(title) not in warning] == []


@pytest.mark.parametrize(
    "content",
    [
        "id,a,b,duration,command\n#y,q,r,1,touch x\nx,p,q,1,\n",
        'id,a,b,duration,command\n  #y,q,r,1,"touch x\ntouch y",surplus\nx,p,q,1,\n',
        '"id","a","b","duration"\n"#y","q","r",1\n"x","p","q",1\n',
        "a,b,duration,id\n#q,r,1,y\np,q,1,x\n",
        "| id | a | b | duration |\n| #y | q | r | 1 |\n| x | p | q | 1 |\n",
        workbook([[None, "id", "a", "b", "duration"], [None, "#y", "q", "r", 1], [None, "x", "p", "q", 1]]),
        "id,a,b,duration,Enabled?\ny,q,,,disabled\nx,p,q,1,\n",
        "id,a,b,duration,disabled\nx,q,r,1,yes\nx,p,q,1,no\n",
        "id,a,b,duration,unit\nx,p,q,1,s\n,,,,s\n",
    ],
    ids=range(9),
)
def test_rows_that_are_left_out(read, content):
    assert read(content) == [Job(id="x", a="p", b="q", duration=1)]


@pytest.mark.parametrize("text", ['id,a,b,duration\n"#12",p,q,1', "a,b,duration,id\np,q,1,#12"])
def test_a_name_may_start_with_a_number_sign(read, text):
    assert [job.id for job in read(text)] == ["#12"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,duration\np,,3", "a job on one processor has the same name in both columns"),
        ("id,a,b,duration,after,enabled\nx,p,q,1,,no\ny,p,q,1,x,", "line 3, column 'after': it waits for 'x', which"),
        ("id,a,b,duration,after\n#x,p,q,1,\ny,p,q,1,x", "'x', which is switched off"),
        ("id,a,b,duration,after\nNA,p,q,1,\ny,p,q,1,NA", "'NA' could be this job or an empty cell"),
        ('a,b,duration,after\np,q,1,["x" y]', "is not a list of ids"),
        ("a,b,duration,enabled\np,q,1,later", "column 'enabled': 'later' is neither true nor false"),
        ("a,b,duration,unit\np,q,1,min\np,q,1,months", "line 3, column 'unit': 'months' is not a unit"),
        ("a,b,duration,retries\np,q,1,2\np,q,1,-1", "'-1' is not a count"),
        ("a,b,size\np,q,large", "column 'size': 'large' is not a size"),
        ("a,b,size\np,q,5 Gb", "could be bits or bytes"),
        ("a,b,Size (blocks)\np,q,5", "the header's unit 'blocks' is unknown"),
        ("a,b,size\np,q,", "neither a duration nor a size"),
        ("a,b,duration,command_b\np,q,1,serve", "give the job a command too"),
        ("source,destination,delete\np:x,q:y,no\np:x,q:z,30", "line 3, column 'delete': '30' is neither"),
        ("a,b,duration,not before\np,q,1,22:00", "or 'at 22:00' for the time of day"),
        ("a,b,duration,not before\np,q,1,at 25:00", "is no time of day"),
        ('{"a": "p", "b": "q", "duration": 1, "release_time": 1, "not_before": 2}', "mean the same"),
    ],
)
def test_bad_values(refusal, text, message):
    assert message in refusal(text)


def test_a_bare_clock_time_is_a_delay_with_a_warning(read, caplog):
    assert read("a,b,duration,not before\np,q,1,22:00:00")[0].release == 22 * 3600
    assert "a delay of 22 h; write 'at 22:00'" in caplog.text


@pytest.mark.parametrize("cell", ["at 22:00", "10 PM", "10:00:00 pm", time(22)])
def test_a_time_of_day_is_the_next_such_time(read, cell):
    before = datetime.now(UTC)
    (job,) = read(workbook([["a", "b", "duration", "not before"], ["p", "q", 1, cell]]))
    for release in (job.release, Job(a="p", b="q", duration=1, release=cell).release):
        assert release.astimezone().time() == time(22)
        assert before <= release <= before + timedelta(hours=26)


@pytest.mark.parametrize(("hour", "day"), [(21, 1), (23, 2)])
def test_a_time_that_has_passed_is_tomorrows(hour, day):
    assert next_moment(time(22), datetime(2030, 1, 1, hour, tzinfo=UTC), UTC) == datetime(2030, 1, day, 22, tzinfo=UTC)


@pytest.mark.parametrize(("form", "seconds"), [("[h]:mm:ss", 600), ("mm:ss", 600)])
def test_a_cell_for_a_length_of_time_is_a_delay(read, form, seconds):
    assert read(workbook([["a", "b", "duration", "release"], ["p", "q", 1, time(0, 10)]], form))[0].release == seconds


@pytest.mark.parametrize(
    ("title", "form", "cells", "shown", "seconds"),
    [
        ("Duration (mm:ss)", "h:mm", [time(1, 30), time(0, 45)], ["1:30", "0:45"], [90, 45]),
        ("Duration (mm:ss)", "h:mm:ss", [time(1, 30), time(0, 45)], ["01:30:00", "00:45:00"], [90, 45]),
        ("Duration (mm:ss)", "[h]:mm:ss", [timedelta(hours=25, minutes=30)], ["25:30:00"], [1530]),
        ("Duration (mm:ss)", "mm:ss", [time(0, 1, 30)], ["01:30"], [90]),
        ("Duration (mm:ss)", "h:mm:ss", [time(0, 1, 30), time(1, 30)], ["0:01:30", "1:30:00"], [90, 5400]),
        ("Duration (mm:ss)", "h:mm:ss", [time(0, 2)], ["0:02:00"], [120]),
        ("Duration (hh:mm)", "h:mm", [time(1, 30)], ["1:30"], [5400]),
        ("Duration", "h:mm:ss", [time(1, 30)], ["1:30:00"], [5400]),
    ],
)
def test_a_time_cell_reads_as_its_csv_does(read, title, form, cells, shown, seconds):
    header = ["a", "b", title]
    assert [job.duration for job in read(workbook([header, *(["p", "q", cell] for cell in cells)], form))] == seconds
    assert [job.duration for job in read(delimited([header, *(["p", "q", text] for text in shown)]))] == seconds


def test_each_json_object_may_have_its_own_names(read, caplog):
    records = [
        {"id": "x", "a": "p", "b": "q", "duration": 1, "release": 5},
        {"job_id": "y", "from": "q", "to": "r", "duration_min": 2, "release_time": 7, "depends_on": ["x"]},
    ]
    assert read(json.dumps(records)) == [
        Job(id="x", a="p", b="q", duration=1, release=5),
        Job(id="y", a="q", b="r", duration=120, release=7, after="x"),
    ]
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("GML", "\n".join(nx.generate_gml(nx.path_graph(2)))),
        ("GML", 'Creator "x"\ngraph\n[\n  node [ id 1 ]\n]'),
        ("DIMACS", "c a path\nc\np edge 3 2\ne 1 2\ne 2 3\n"),
        ("YAML", "- a: p\n  b: q\n  duration: 3\n"),
        ("YAML", "---\n# tonight\nversion: 1\njobs:\n  - {a: p, b: q, duration: 3}\n"),
        ("YAML", "jobs:\n  dump:\n    a: p\n"),
        ("TOML", '[[jobs]]\na = "p"\nb = "q"\nduration = 3\n'),
        ("TOML", 'title = "x"\n\n[jobs.dump]\na = "p"\n'),
        ("TOML", 'jobs = [{a = "p", b = "q", duration = 3}]'),
        ("DOT", "digraph G {\n  p -> q\n}"),
        ("Pajek", "*Vertices 2\n"),
        ("xz", b"\xfd7zXZ\0\0"),
    ],
    ids=lambda value: value[:4],
)
def test_other_formats_are_refused_by_name(refusal, name, content):
    assert name in refusal(content, "jobs")


@pytest.mark.parametrize(
    "text",
    ["[Tonight]\na,b,duration\np,q,3", "Notes:\n- be careful\na,b,duration\np,q,3", "graph q {'duration': 3}", "c d 3"],
)
def test_what_only_resembles_another_format_is_read(read, text):
    assert [job.duration for job in read(text, "jobs")] == [3]


@pytest.mark.parametrize(
    ("cell", "end"),
    [
        ("/srv/10:30", ("file:///", "/srv/10:30")),
        ("me@nas:in", ("me@nas", "in")),
        ("me@[::1]:in", ("me@[::1]", "in")),
        ("s3://bucket/in", ("s3://bucket/", "in")),
    ],
)
@pytest.mark.parametrize(
    "form", ["source,destination\n{},{}", "source,destination,size\n{},{},9", "a,b,src,dst\n,,{},{}"]
)
def test_a_copys_ends_need_no_configuration(read, tmp_path, form, cell, end):
    assert read(form.format("./data", cell)) == [Copy("file:///", str(tmp_path.resolve() / "data"), *end)]


def test_a_doubtful_end_is_refused_without_its_secret(refusal):
    assert "./local/path" in refusal("source,destination\np:x,alpha/data")
    assert "hunter2" not in refusal("source,destination\np:x,sftp://me:hunter2@nas/in")


@pytest.mark.parametrize("role", ["release", "timeout"])
@pytest.mark.parametrize(("cell", "is_doubted"), [("5", True), ("5s", False)])
def test_the_unit_is_only_the_durations(read, caplog, role, cell, is_doubted):
    assert read(f"a,b,duration,unit,{role}\np,q,1,min,{cell}") == [Job(a="p", b="q", duration=60, **{role: 5})]
    assert ("is read in seconds" in caplog.text) is is_doubted


@pytest.mark.parametrize("header", ["id,a,b,duration", "a,b,id,duration"])
@pytest.mark.parametrize("sign", ["//", ";", "-- "])
def test_a_row_that_is_commented_out_in_another_language_is_warned_of(read, caplog, header, sign):
    assert len(read(f"{header}\nx,p,q,1\n{sign}y,r,s,1\n")) == 2
    assert f"the row of '{sign}y' counts as a job" in caplog.text

"""Workbooks, JSON and graphs."""

import io
import json
from datetime import UTC, datetime, time, timedelta

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.formats.jobs import jobs_from_graph, read_links

HEADER = ["id", "a", "b", "duration"]
JOBS = [Job(id="007", a="p", b="1.10", duration=1.234), Job(id="t2", a="q", b="p", duration=90)]
ONE, TWO = (
    '{"id": "007", "a": "p", "b": 1.10, "duration": 1.234}',
    '{"ID": "t2", "b": "p", "a": "q", "duration": "90s"}',
)


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, form in dict(formats).items():
            sheet[cell].number_format = form
    book.save(data := io.BytesIO())
    return data.getvalue()


def test_the_sheet_of_jobs_is_found_under_its_title(read):
    rows = [
        ["Tonight"],
        [],
        [None, *HEADER],
        [None, 7, "p", "1.10", 1.234, "=1/0"],
        [],
        [None, "t2", "q", "p", time(0, 1, 30)],
    ]
    assert read(workbook({"B4": "000"}, Notes=[["Read me"]], Jobs=rows), "no-suffix") == JOBS


def test_a_workbooks_own_types(read):
    rows = [
        ["a", "b", "Duration (min)", "release (UTC)", "preemptible"],
        [1, 2.0, timedelta(hours=30), datetime(2030, 1, 2, 8), False],
        [1, 2, 1.1 * 3, None, None],
        [1, 2, 1.25, None, None],
    ]
    first, *others = read(workbook({"C4": "h:mm"}, Jobs=rows), "jobs.xlsx")
    assert first == Job(a="1", b="2", duration=108000, release=datetime(2030, 1, 2, 8, tzinfo=UTC), preemptible=False)
    assert [job.duration for job in others] == [198, 108000]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        (
            {"Jobs": [HEADER, ["t", "p", "q", "=2*3"]]},
            "sheet 'Jobs', row 2, column 'duration': the formula has no saved",
        ),
        ({"Jobs": [HEADER, [datetime(2030, 1, 2), "p", "q", 1]]}, "format the column as text"),
        ({"Mon": [HEADER], "Tue": [HEADER]}, "the sheets 'Mon', 'Tue' all hold jobs; hide or delete"),
        ({}, "the workbook is empty"),
    ],
)
def test_bad_workbooks(refusal, sheets, message):
    assert message in refusal(workbook(**sheets), "jobs.xlsx")


@pytest.mark.parametrize("text", [f"[{ONE}, {TWO}]", f"{ONE}\n\n{TWO}\n", f'{{"note": {{}}, "jobs": [{ONE},\n{TWO}]}}'])
def test_json_is_known_by_its_content(read, text):
    assert read(text.encode("utf-16"), "jobs.txt") == JOBS


def test_a_json_command_may_be_a_list_of_words(read):
    job = {"a": "p", "b": "q", "duration": 1, "command": ["echo", "a b", 3], "weight": None, "tags": {"x": [1]}}
    assert read(json.dumps(job), "jobs.json") == [Job(a="p", b="q", duration=1, command="echo 'a b' 3")]


@pytest.mark.parametrize(
    ("text", "name"), [("[]", "j.json"), ('{"jobs": []}', "j.json"), ("id,a,b,duration\n", "j.csv")]
)
def test_a_list_may_be_empty(read, text, name):
    assert read(text, name) == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            f'[\n{ONE},\n{{"x": {{"y": "}}"}},\n"a": "p", "b": "q", "duration": 0}}]',
            "line 3, column 'duration': 0 is not",
        ),
        (f"[{ONE}, {ONE}]", "item 2, column 'id': the id '007' is repeated from item 1"),
        ('{"a": "p", "b": "q", "duration": 1, "duration": 2}', "it is given twice"),
        ('{"a": ["p", "r"], "b": "q", "duration": 1}', "it holds a list"),
        (f"[{ONE},\n]", "line 2, column 1: this is not valid JSON"),
        (f"[{ONE},", "cut short"),
        (f"// tonight\n{ONE}\n", "leave out comments"),
        ('[["p", "q", 1]]', "item 1 is not an object"),
        ("{}", "the object is empty"),
        ("[" * 100_000, "nested too deeply"),
        ("p q 3\nq r s 4\n", "line 2: the line is not an edge"),
        ("p q {'weight': 3}\n", "there is no column 'duration' among 'a', 'b', 'weight'"),
        ("p q 1\np q {'duration': print(1)}\n", "line 2: the attributes are not plain values"),
        ('<graphml>\n<graph>\n<edge source="p"', "line 3: the XML is not well formed"),
        ('<!DOCTYPE graphml [<!ENTITY x "y">]><graphml/>', "XML entities are not read"),
        ("<html></html>", "not GraphML"),
        (b"PK\x03\x04 cut short", "not an xlsx workbook"),
        (b"\xd0\xcf\x11\xe0", "old .xls workbook"),
    ],
    ids=lambda value: ascii(value)[1:30],
)
def test_bad_files(refusal, content, message):
    assert message in refusal(content, "jobs")


@pytest.mark.parametrize(
    "write",
    [
        nx.write_graphml,
        nx.write_edgelist,
        lambda graph, name: nx.write_edgelist(graph, name, delimiter=","),
        lambda graph, name: nx.write_edgelist(graph, name, data=["duration"]),
        lambda graph, name: nx.write_edgelist(graph, name, data=["duration"], delimiter="\t"),
        lambda graph, name: name.write(json.dumps(nx.node_link_data(graph, edges="edges"), default=float).encode()),
    ],
)
def test_what_networkx_writes_reads_as_the_graph_does(read, write):
    edges = [("a", "b", 3.0), ("a", "b", np.float64(1.234)), ("b", "007", 5.0)]
    graph = nx.MultiGraph([(a, b, {"duration": duration}) for a, b, duration in edges])
    write(graph, data := io.BytesIO())
    expected = [Job(a=a, b=b, duration=float(duration)) for a, b, duration in edges]
    assert read(data.getvalue(), "graph") == jobs_from_graph(graph) == expected


def test_graphml_keeps_ids_defaults_direction_and_encoding(read):
    text = """<?xml version="1.0" encoding="windows-1251"?>
    <graphml><key id="d" for="edge" attr.name="Duration (min)"><default>2</default></key><graph>
    <node id="p"><data key="d">9</data></node>
    <edge id="007" source="я" target="p"/><edge id="x" source="p" target="q"><data key="d">1</data></edge>
    </graph></graphml>"""
    assert read(text.encode("cp1251"), "g.xml") == [
        Job(id="007", a="я", b="p", duration=120),
        Job(id="x", a="p", b="q", duration=60),
    ]


def test_a_graphs_attributes_are_columns():
    graph = nx.MultiDiGraph()
    graph.add_edge(
        1, (2, 3), "copy", duration=timedelta(minutes=1), weight=np.int64(2), command=np.nan, source="x", a=0
    )
    assert jobs_from_graph(graph) == [Job(id="copy", a="1", b="(2, 3)", duration=60, weight=2)]
    graph.add_edge(4, 5)
    with pytest.raises(InputError, match="the graph, edge 4–5, column 'duration': it has no value"):
        jobs_from_graph(graph)
    with pytest.raises(InputError, match="nodes 1 and '1' would have one name"):
        jobs_from_graph(nx.Graph([(1, 2), ("1", 3)]))
    assert jobs_from_graph(nx.Graph()) == []


@pytest.mark.parametrize(
    "text",
    [
        "a b\nb 01 # spare\n",
        "# hosts\na  b {}\nb 01 {}\n",
        "a,b\na,b\nb,01\n",
        "source target\na b\nb 01\n",
        "From;To;Duration\na;b;soon\nb;01;\n",
        '<graphml><graph><edge source="a" target="b"/><edge source="b" target="01"/></graph></graphml>',
    ],
)
def test_links(saved, text):
    assert read_links(saved(text, "links")) == [("a", "b"), ("b", "01")]


def test_links_need_no_header(saved):
    assert read_links(saved('"n1","n2"\nclient,server\n')) == [("n1", "n2"), ("client", "server")]
    with pytest.raises(InputError, match="line 2: both ends are 'n2'"):
        read_links(saved("n1 n2\nn2 n2\n"))


@pytest.mark.parametrize(
    ("text", "place"),
    [
        (lambda: "a,b,duration\np,q,1" + "," * 200_000, "line 2"),
        (lambda: "a,b,duration" + "," * 200_000 + "\np,q,1", "line 1"),
        (lambda: "a;b;duration" + "".join(f";c{n}" for n in range(200_000)) + "\np;q;1", "line 1"),
        (lambda: "a,b,duration\np,q,1" + ',"\n"' * 200_000, "line 2"),
        (lambda: "".join(f'{{"a": "p", "b": "q", "duration": 1, "c{n}": 1}}\n' for n in range(20_000)), "jobs"),
    ],
)
def test_too_many_columns_are_refused(refusal, text, place):
    assert f"{place}: there are more than 16,384 columns" in refusal(text(), "jobs")


@pytest.mark.parametrize(("before", "line"), [("", 1), ("a,b,duration\np,q,1\n", 3)])
def test_a_huge_line_is_refused(refusal, before, line):
    assert f"line {line}: it is longer than the limit of 4,000,000" in refusal(before + "," * 30_000_000)


def test_a_spreadsheet_may_export_all_of_its_columns_and_a_value_may_hold_many_spaces(read):
    rest, command = "," * (16_384 - 4), "echo" + " x" * 20_000
    assert read(f"a,b,duration,command{rest}\np,q,1,{command}{rest}\n") == [
        Job(a="p", b="q", duration=1, command=command)
    ]


PIECES = [
    *',;\t| \n"#{}[]:<>.-',
    "a",
    "b",
    "1",
    "234",
    "duration",
    "source",
    "destination",
    "'",
    "\\",
    "é",
    "2030-",
    "h",
]
STARTS = [
    "",
    "a,b,duration,release,weight\np,q,",
    "src;dst\n",
    '[{"a": "p", "b": "q", "duration": ',
    "p q ",
    "<graphml>",
]


@settings(max_examples=400)
@given(st.sampled_from(STARTS), st.lists(st.sampled_from(PIECES), max_size=25))
def test_any_text_gives_jobs_or_a_message_about_the_file(read, start, pieces):
    try:
        outcome = read(start + "".join(pieces), "jobs")
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("jobs") if isinstance(outcome, str) else all(job.a != job.b for job in outcome)

"""Delimited files as people save them."""

import re
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy

JOBS = [Job(id="007", a="p", b="01", duration=90), Job(id="t2", a="01", b="NA", duration=1800)]
SAME = {
    "clean": "id,a,b,duration\n007,p,01,90\nt2,01,NA,1800",
    "semicolons": "ID;From;To;Duration (min)\n007;p;01;1,5\nt2;01;NA;30\n",
    "tabs": "Job ID\tsrc\tdst\tduration_h\n007\tp\t01\t0.025\nt2\t01\tNA\t.5\n",
    "aligned": "id   a   b   duration\n007  p   01  90\n t2  01  NA  30m \n",
    "markdown": "```\n| id | a | b | duration |\n|-|-|-|-|\n| 007 | p | 01 | 90 |\n| t2 | 01 | NA | 1800 |\n```\n",
    "spaces": ' id , Processor A , "Processor B" ,Duration in seconds\n007 , "p" ,\xa001,90\nt2,01,NA,"1,800.0"\n',
    "title": "Backups, from a to b,,\nsep=;\n\nid,a,b,duration\n,,,\n007,p,01,90\n\n\nt2,01,NA,1800,,\n,,,\n",
    "extra columns": 'note,durationMs,target,source,name,id\n"x\ny",90000,01,p,same,007\n,1800000,NA,01,same,t2\n',
    "wrapped header": 'id,a,b,"Duration\n[mm:ss]"\n007,p,01,1:30\nt2,01,NA,30:00\n',
    "clock": "id,a,b,Est. duration (h)\n007,p,01,0:01:30\nt2,01,NA,0:30\n",
    "notes that are no paths": "id,a,b,duration,src,target\n007,p,01,90,crm,prod\nt2,01,NA,1800,crm,\n",
    "cell unit wins": "id,a,b,minutes\n007,p,01,90s\nt2,01,NA,00:30:00\n",
    "comments": '# id,a,b,duration\n007,p,01,90\n# old,"p,q,3\n#note\nt2,01,NA,1800\n',
    "joined": "\ufeffid,a,b,duration\n007,p,01,90\n\ufeffid,a,b,duration\nt2,01,NA,1800\n\x1a",
    "kept as text": 'id,a,b,duration\n="007",p,="01",90\nt2,01,NA,1800\n',
    "empty options": "id,a,b,duration,weight,release,command\n007,p,01,90,,NULL,\nt2,01,NA,1800\n",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_jobs(read, caplog, form):
    assert read(SAME[form]) == JOBS
    ignored = {"extra columns": "'note' and 'name'", "notes that are no paths": "'src' (no row is a copy) and 'target'"}
    assert ignored[form] in caplog.text if form in ignored else caplog.text == ""


def test_every_column(read):
    text = (
        'a,b,duration,Weight,Not before,Preemptible?,Time-out (min),cmd\np,q,3,"2,5",1h,No,2,"sh -c \'echo ""a,b""\'"\n'
    )
    command = "sh -c 'echo \"a,b\"'"
    assert read(text) == [
        Job(a="p", b="q", duration=3, weight=2.5, release=3600, preemptible=False, timeout=120, command=command)
    ]


def test_quotes_in_a_scripts_tsv_are_text(read):
    assert read('a\tb\tduration\tcommand\np\tq\t3\t"my tool" -v\n')[0].command == '"my tool" -v'


@pytest.mark.parametrize(
    ("delimiter", "cells", "durations"),
    [
        (",", ["1.234", "2"], [1.234, 2]),
        (";", ["1.234", "2,5"], [1234, 2.5]),
        (";", ["1,234", "0,125"], [1.234, 0.125]),
        (";", ["1.234", "2.5"], [1.234, 2.5]),
        ("\t", ["1.234", "2,5 min"], [1234, 150]),
        (",", ['"1,234"', '"1,000,000"'], [1234, 1e6]),
    ],
)
def test_other_numbers_settle_the_decimal_mark(read, delimiter, cells, durations):
    rows = [("a", "b", "duration"), *(("p", "q", cell) for cell in cells)]
    assert [job.duration for job in read("\n".join(map(delimiter.join, rows)))] == durations


@pytest.mark.parametrize(
    ("cells", "moment"),
    [
        ("2030-02-01 15:30", "2030-02-01 15:30"),
        ("2030-02-01T16:30:00+01:00", "2030-02-01 15:30"),
        ("2030-02-01 16:30 UTC+1", "2030-02-01 15:30"),
        ("2030/02/01 3:30 PM", "2030-02-01 15:30"),
        ("01.02.2030 15:30", "2030-02-01 15:30"),
        ("Fri, 01 Feb 2030 15:30:00 GMT", "2030-02-01 15:30"),
        ("February 1, 2030", "2030-02-01"),
        ("1-Feb-30", "2030-02-01"),
        ("01/02/2030|13/02/2030", "2030-02-01"),
        ("2/1/30 15:30|2/13/30 9:00", "2030-02-01 15:30"),
    ],
)
def test_dates(read, cells, moment):
    rows = "".join(f"p;q;1;{cell}\n" for cell in cells.split("|"))
    assert read(f"a;b;duration;Release (UTC)\n{rows}")[0].release == datetime.fromisoformat(moment).replace(tzinfo=UTC)


@pytest.fixture
def in_new_york():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "EST5EDT,M3.2.0,M11.1.0")
        time.tzset()
        yield
    time.tzset()


def test_a_date_without_a_zone_is_local(read, refusal, in_new_york):
    assert read("a,b,duration,release\np,q,1,2030-07-01 12:00")[0].release == datetime(2030, 7, 1, 16, tzinfo=UTC)
    assert "comes twice or never; add an offset" in refusal("a,b,duration,release\np,q,1,2030-11-03 01:30")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "jobs.csv: it is empty"),
        ("t1,p,q,3\n", "no row names the columns; add a header"),
        ("p,q,3\n", "no row names the columns; add a header"),
        ("id,a,b\nt1,p,q\n", "line 1: there is no column 'duration' among 'id', 'a', 'b'; add or rename"),
        ("Title\nid,a,duration\nt1,p,3\n", "line 2: there is no column 'b'"),
        ("a,b,Duration (s),Duration (h)\np,q,1,1", "columns 3 ('Duration (s)') and 4 ('Duration (h)') mean the same"),
        ("a,b,duration (months)\np,q,1", "line 2, column 'duration (months)': the header's unit 'months' is unknown"),
        ("from,duration\np,3", "there is no column 'to'"),
        ("a,b,duration\np,q,0", "line 2, column 'duration': 0 is not above zero; give a positive time"),
        ("a,b,duration\np,q,-3", "line 2, column 'duration': -3 is not above zero"),
        ("a,b,duration\np,q,1e14", "past the limit"),
        ("a,b,duration\n,q,3", "line 2, column 'a': it has no value; name a processor"),
        ("a,b,duration\np,#N/A,3", "line 2, column 'b': the cell shows the error #N/A"),
        ("a,b,duration\np,q,1,5", "line 2: the row has 4 values but the header has 3; put quotes"),
        ("a;b;duration\np;q;1.234", "line 2, column 'duration': '1.234' could mean 1234 or 1.234"),
        ('a,b,duration\np,q,"1,234"', "could mean 1234 or 1.234"),
        ('a,b,duration,note\np,q,3,"open\nq,r,4,\n', "line 2: a quote is not closed"),
        ("p,q,3\na,b,duration\nq,r,4", "line 1: this looks like a job, but it is above the header"),
        ("a,b,duration,weight\np,q,3,NaN", "column 'weight': 'NaN' is not a number"),
        ("a,b,duration,weight\np,q,3,0", "column 'weight': 0 is out of range"),
        ("a,b,duration,preemptible\np,q,3,maybe", "neither true nor false"),
        ("a,b,duration,command\np,q,3,echo 'x", "line 2: the command cannot be split"),
        ("a,b,duration,release\np,q,3,01/02/2030", "could have the day or the month first; write it like"),
        ("a,b,duration,release\np,q,3,Feb 1", "lacks a year"),
        ("a,b,duration,release\np,q,3,2030-02-30", "is not a date"),
        ("a,b,duration,release\np,q,3,2030-02-01 10:00 CST", "the zone 'CST' is an abbreviation"),
        ("a,b,duration,Release date\np,q,3,47485", "is a number, not a date"),
        ("id,a,b,duration\nx,p,q,3\n\nx,q,r,3", "line 4, column 'id': the id 'x' is repeated from line 2"),
        ("source,destination\nalpha:x,y", "line 2: only one end is like alpha:path"),
        ("source,target\np:80,q:80", "there is no column 'duration'"),
        ("src,dst,duration\nalpha:/x,beta:/y,3", "'alpha:/x' could be a processor or a path"),
        ("a,b,source,destination\np,q,x,", "the destination is empty"),
        ("a,b,source,destination,command\np,q,x,y,true", "a copy takes no command"),
    ],
)
def test_bad_input_names_its_place_and_cure(refusal, text, message):
    assert message in refusal(text)


def test_all_bad_rows_are_reported_up_to_a_limit(refusal):
    lines = refusal('a,b,duration,note\np,q,x,"two\nlines"\np,q,1\np,,1\n').splitlines()
    assert [line.split(":")[0] for line in lines] == [
        "jobs.csv, line 2, column 'duration'",
        "jobs.csv, line 5, column 'b'",
    ]
    lines = refusal("a,b,duration\n" + "p,q,0\n" * 1000).splitlines()
    assert lines[20:] == ["There are more; these are the first 20."]


def test_a_long_file_is_read_alike_with_and_without_an_odd_row(read, refusal):
    rows = [f"t{i},p{i % 7},q,{i + 1}.5,{i % 3 or ''},{i % 2},sleep {i}\n" for i in range(1200)]
    header = "id,a,b,duration,weight,preemptible,command\n"
    expected = [
        Job(
            id=f"t{i}",
            a=f"p{i % 7}",
            b="q",
            duration=i + 1.5,
            weight=i % 3 or 1,
            preemptible=i % 2,
            command=f"sleep {i}",
        )
        for i in range(1200)
    ]
    assert read(header + "".join(rows)) == read(header + ",,,\n".join(rows)) == expected
    assert (
        refusal(header + "".join(rows) + rows[3]).count("line 1202, column 'id': the id 't3' is repeated from line 5")
        == 1
    )


def test_too_many_rows_are_refused_unparsed(refusal):
    assert "more than 5,000,000 rows" in refusal("a,b,duration\n" + "x\n" * 5_000_100)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("a,b,duration\nWeb1,web1,3", "'Web1' and 'web1' differ only in case"),
        ("a,b,duration\nWeb1,WEB1,3", "'Web1' and 'WEB1' differ only in case"),
        ("a,b,duration\ncafe\u0301,caf\xe9,3", "look alike but differ"),
        ("a,b,duration,wieght\np,q,3,2", "the column 'wieght' (rename it if it means 'weight') is ignored"),
        ("a,b,length\np,q,3", "'length' is read as the duration"),
        ("id,a,b,duration\nt,p,q,3\nTotal,,,3", "line 3 ('Total') is not a job, and was left out"),
        ("id,a,b,duration\nt,p,q,3\n#12,p,q,3", "line 3 starts with #, so it was left out"),
        (f"a,b,duration,release\np,q,3,{time.time():.0f}", "look like Unix times"),
        (f"a,b,duration,release\np,q,3,{time.time() / 86400 + 25569:.2f}", "look like a spreadsheet's dates"),
    ],
    ids=range(9),
)
def test_doubts_are_warned_of(read, caplog, text, warning):
    assert len(read(text)) == 1
    assert warning in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "source,destination\nalpha:data/x.bin,beta:in/\n",
        "From,To\nalpha:data/x.bin,beta:in/\n",
        "source,destination,duration\nalpha:data/x.bin,beta:in/,5\n",
        "a,b,source,destination\nalpha,beta,data/x.bin,in/\n",
        "a,b,src,dst\nalpha,,alpha:data/x.bin,beta:in/\n",
        "Source,Destination,Source path,Destination path\nalpha,beta,data/x.bin,in/\n",
    ],
)
def test_copies(read, text):
    assert read(text) == [Copy("alpha", "data/x.bin", "beta", "in/")]


def test_copies_and_jobs_share_a_file(read):
    text = "id,a,b,duration,source,destination,weight,exclude\nc,p,q,,x,y,2,*.tmp; *.bak\nj,p,q,3,,,,\n"
    copy = Copy("p", "x", "q", "y", exclude=("*.tmp", "*.bak"), id="c", weight=2)
    assert read(text) == [copy, Job(id="j", a="p", b="q", duration=3)]


@pytest.mark.parametrize(("a", "b"), [("p", "q"), ("p:80", "q:80"), ("fe80::1", "fe80::2"), ("sw1:Gi0/1", "sw2:Gi0/4")])
def test_source_and_target_with_a_duration_are_processors(read, a, b):
    assert read(f"source,target,duration\n{a},{b},3\n") == [Job(a=a, b=b, duration=3)]


def test_the_manuals_examples(read, caplog):
    manual = (Path(__file__).parents[3] / "docs/reference/formats.md").read_text(encoding="utf-8")
    jobs, (piped,), (paired,), copies = map(read, re.findall(r"```csv\n(.*?)```", manual, re.DOTALL))
    assert [(job.duration, job.after) for job in jobs] == [(600, ()), (5400, ("dump",)), (20, ())]
    assert (piped.shell, paired.ready) == (True, "Server listening")
    assert [(copy.destination, copy.delete) for copy in copies] == [("inbox/2030.pdf", False), ("archive/logs", True)]
    assert caplog.text == ""


def test_importing_the_readers_loads_no_heavy_library():
    code = (
        "import sys, scheduler.formats.jobs, scheduler.formats.plans, scheduler.formats.configuration;"
        "print(sys.modules.keys() & {'openpyxl', 'networkx', 'jinja2', 'dateutil', 'numba'})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"

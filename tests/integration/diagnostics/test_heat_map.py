import csv
import re
import shlex

from scheduler import Checkup, Scheduler, Settings
from scheduler.work.diagnostics.page import diagnosis_html
from scheduler.work.diagnostics.results import PairTest
from tests.support.clusters import Cluster, Nights
from tests.support.diagnostics import failing, on_paper, planted
from tests.support.pages import settled

RED = [0xD2, 0x38, 0x3F]
# The place of a cell on the canvas, from the room that the page leaves for labels.
_PLACE = """([row, column, size]) => {
    const canvas = document.getElementById("matrix"), pen = canvas.getContext("2d");
    let margin = canvas.width - 3;
    while (pen.getImageData(margin - 1, canvas.height - 3, 1, 1).data[3]) margin--;
    const at = (index) => Math.floor(margin + (index + 0.2) * (canvas.width - margin) / size);
    return [at(column), at(row), [...pen.getImageData(at(column), at(row), 1, 1).data].slice(0, 3)];
}"""


def cell(page, row, column, size):
    """Its colour, and what pointing at it says."""
    x, y, colour = settled(page).evaluate(_PLACE, [row, column, size])
    page.hover("#matrix", position={"x": x + 1, "y": y + 1})
    return colour, page.inner_text("#tip")


def test_the_matrix_shows_each_pair_on_both_sides_of_the_diagonal(open_page):
    def test(a, b):
        return planted({"n3"}, [("n1", "n6")])(a, b)._replace(value=1.25e9, unit="B/s")

    page = open_page(diagnosis_html(on_paper(Checkup.of("n[0-7]", pairs="all", retests=0), test)))
    for row, column in ((1, 6), (6, 1), (3, 0), (5, 3)):
        colour, tip = cell(page, row, column, 8)
        assert colour == RED
        assert all(word in tip for word in (f"n{row}", f"n{column}", "failed"))
    colour, tip = cell(page, 0, 1, 8)
    assert colour != RED
    assert "passed: 10 Gbit/s" in tip
    assert page.inner_text("#hosts code") == "n3"
    assert "n1 and n6" in page.inner_text("#pairs")


def test_hosts_are_ordered_by_group_and_cells_show_retests_and_directions(open_page):
    def test(a, b):
        return PairTest(a, b, "failed" if (a, b) == way else "passed")

    checkup = Checkup.of("n[0-7]", pairs="all", topology={"even": "n0,n2,n4,n6", "odd": "n1,n3,n5,n7"})
    way = next(pair for pair in checkup.first_pairs() if set(pair) == {"n2", "n1"})
    page = open_page(diagnosis_html(on_paper(checkup, test)))
    assert cell(page, 3, 3, 8)[1] == "n6 in even\nhealthy"
    row, column = ({"n2": 1, "n1": 4}[host] for host in way)
    colour, tip = cell(page, row, column, 8)
    assert colour == RED != cell(page, column, row, 8)[0]
    assert re.fullmatch(rf"{way[0]} to {way[1]}\nfailed \d times\n{way[1]} to {way[0]}\npassed.*", tip)


def test_a_large_matrix_zooms_in(open_page):
    page = open_page(diagnosis_html(on_paper(Checkup.of("n[000-099]", pairs="all"), planted({"n000"}))))
    settled(page).click("#matrix", position={"x": 60, "y": 60})
    colour, tip = cell(page, 1, 0, 48)
    assert (colour, tip) == (RED, "n000 to n001\nfailed")
    page.click("#matrix-all")
    assert page.is_hidden("#matrix-all")


def test_the_report_of_a_database_shows_its_latest_campaign(open_page, tmp_path):
    with Scheduler(Settings(), database=tmp_path / "bisched.db") as scheduler:
        scheduler.diagnose(Checkup.of("n[0-3]", command=failing("n2")))
        scheduler.report(tmp_path / "report.html")
    page = open_page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "times: exit status 1" in cell(page, 2, 0, 4)[1]


def test_names_and_output_stay_text(open_page, tmp_path):
    markup, formula = "</script><img src=x onerror=alert(1)>", "=1+1"
    checkup = Checkup.of([markup, formula, "p", "q"])
    diagnosis = on_paper(checkup, lambda a, b: PairTest(a, b, "failed" if markup in (a, b) else "passed", note=markup))
    page = open_page(diagnosis_html(diagnosis))
    assert page.inner_text("#hosts code") == markup
    assert page.locator("img").count() == 0
    diagnosis.write(tmp_path / "tests.csv")
    with open(tmp_path / "tests.csv", newline="") as file:
        assert {row["a"] for row in csv.DictReader(file)} == {markup, f"'{formula}", "p", "q"}


def test_the_page_has_the_switches_the_speeds_the_trends_and_the_command(open_page):
    night, cluster = Nights(), Cluster(64, 0, speeds={"n007": 0.7})
    options = {"topology": cluster.racks, "command": "bw --size '1 G' {a} {b}"}
    night(cluster, **options)
    cluster.throttled = [set(cluster.racks["s2"])]
    page = open_page(diagnosis_html(night(cluster, **options)))
    assert page.locator("#switches rect[fill='var(--warn)']").count() == 6
    assert "s0 and s2: " in page.text_content("#switches")
    shares = [int(text[:-1]) for text in page.locator("#speeds td:nth-child(4)").all_inner_texts()]
    assert (len(shares), shares) == (64, sorted(shares))
    assert page.inner_text("#speeds tr:has(th:text-is('n007')) td") == "slow"
    assert page.locator("#speeds polyline").count() == 64
    assert shlex.split(page.inner_text("#command pre"))[-1] == options["command"]

"""The live page in Chromium, against a real `bisched serve`."""

import re
import signal

import pytest

from scheduler import Checkup, Copy, Job
from tests.support.command import PATIENCE, until
from tests.support.pages import browser  # noqa: F401
from tests.support.services import state
from tests.support.web import READ_TOKEN, TOKEN, serving_http

HOSTILE = "<img src=x onerror=alert(1)>'\"&{{7*7}}"
# The page asks again every two seconds, and may then get a view that was kept. The tests need not wait for either.
HURRY = """
const [later, ask] = [setTimeout, fetch];
window.setTimeout = (call, ms, ...rest) => later(call, ms === 2000 ? 250 : ms, ...rest);
window.fetch = (address, options) => ask(address, options.method ? options : { ...options, headers: {} });
"""


def job(name, command="true", **fields):
    return Job(**{"id": name, "a": "p", "b": "q", "duration": 600, "command": command, "shell": True} | fields)


@pytest.fixture
def page(browser):  # noqa: F811
    """The test fails if a script fails, breaks the page's policy, opens an alert or asks another host for anything."""
    faults, context = [], browser.new_context()
    context.add_init_script(HURRY)
    (opened := context.new_page()).set_default_timeout(1000 * PATIENCE / 6)
    opened.on("pageerror", faults.append)
    opened.on(
        "console", lambda said: said.type == "error" and "Failed to load" not in said.text and faults.append(said)
    )
    opened.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    opened.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
    opened.on("response", lambda answer: answer.status >= 500 and faults.append(answer.url))
    yield opened
    context.close()
    assert faults == []


def sees(page, text, within="main"):
    page.locator(within).filter(has_text=text).first.wait_for()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).first.press("Enter")


def follow(page, name):
    page.get_by_role("link", name=name, exact=True).first.press("Enter")


@pytest.mark.parametrize("database_url", ["postgresql"], indirect=True)  # The other test has SQLite.
def test_a_day_at_the_page(page, bisched, scheduler, database_url, tmp_path):
    bisched.write("bisched.toml", f'database = "{database_url}"\nalgorithm = "greedy"\nretries = 0\n')
    service = bisched.start("serve", "--http", "0")
    page.goto(url := until(lambda: re.search(r"http://\S+", service.log.read_text()))[0])
    page.get_by_label("Token").fill("wrong")
    press(page, "Log in")
    sees(page, "not the token", "#said")
    page.get_by_label("Token").fill(token := bisched("token").stdout.strip())
    press(page, "Log in")
    sees(page, "There is no work yet")
    assert page.evaluate("document.cookie + localStorage.length + sessionStorage.length") == "00"

    talk = f"echo '<script>alert(2)</script>'; until [ -e {tmp_path}/go ]; do sleep 0.05; done; echo later; sleep 600"
    scheduler.add([job(HOSTILE, talk), job("next", after=HOSTILE, deadline="1m")])
    sees(page, HOSTILE, "#running")
    sees(page, "next is due at", "#troubles")
    sees(page, "2 processors", "#range")

    page.fill("#search", "next")
    sees(page, "next, from", "#details")
    now = page.evaluate("gantt.schedule.now")
    scheduler.add([job("third", "sleep 600", a="r", b="s")])
    sees(page, "third", "#running")
    assert page.evaluate("gantt.schedule.now") > now  # The present moves, and the chart keeps its choice.
    assert (page.input_value("#search"), page.inner_text("#details")[:4]) == ("next", "next")
    scheduler.cancel("third")
    page.click("#open-job")
    sees(page, "It follows")

    follow(page, HOSTILE)
    sees(page, "<script>alert(2)</script>", "#log")
    page.get_by_label("New weight").fill("7")
    (tmp_path / "go").touch()
    sees(page, "later", "#log")
    page.keyboard.press("Enter")  # The field has kept its focus and its text through the updates.
    until(lambda: scheduler.jobs(HOSTILE)[0].weight == 7)
    press(page, f"Cancel {HOSTILE}")
    press(page, "No, leave it")
    page.wait_for_selector("[aria-busy]", state="detached")
    assert state(scheduler, HOSTILE) == "running"
    press(page, f"Cancel {HOSTILE}")
    press(page, "Yes, go ahead")
    sees(page, "cancelled", "h1")

    page.goto(f"{url}hosts")
    press(page, "Drain p")
    sees(page, "drained", "#hosts")
    follow(page, "Jobs")
    press(page, f"Retry {HOSTILE}")
    until(lambda: state(scheduler, HOSTILE) == "pending")
    scheduler.cancel(HOSTILE, "next")
    follow(page, "Now")
    press(page, "Restore p")
    until(lambda: not scheduler.status().drained)

    (tmp_path / "from/file").write_text("text")
    scheduler.recur([Copy("file:///", f"{tmp_path}/from", "file:///", f"{tmp_path}/to")], "@yearly", name=HOSTILE)
    follow(page, "Runs")
    press(page, f"Pause {HOSTILE}")
    press(page, f"Resume {HOSTILE}")
    press(page, f"Run now {HOSTILE}")
    page.locator(".bars a.done").first.click()
    follow(page, "1 file")
    sees(page, "/to/file")

    (tmp_path / "to/extra").touch()
    follow(page, "Add a copy")
    page.get_by_label("Source", exact=True).fill(f"{tmp_path}/none")
    page.get_by_label("Destination").fill(f"{tmp_path}/to")
    press(page, "Add the copy")
    sees(page, "none", "#said")
    page.get_by_label("Source", exact=True).fill(f"{tmp_path}/from")
    page.get_by_label("Delete what").check()
    press(page, "Add the copy")
    press(page, "Yes, go ahead")
    sees(page, "done", "h1")
    assert not (tmp_path / "to/extra").exists()

    service.send_signal(signal.SIGTERM)
    sees(page, "The service does not answer", "#gone")
    assert (service.wait(PATIENCE), token in service.log.read_text()) == (0, False)


def test_every_view_fits_a_phone_and_the_read_only_token_gets_no_buttons(page, scheduler, tmp_path):
    long = "x" * 150
    (tmp_path / "from" / long).touch()
    scheduler.recur([job(long, f"echo {long}; exit 1", a=long), Copy("from", "", "to", "")], "@yearly", name=long)
    scheduler.run_recurrence(long)
    scheduler.diagnose(Checkup.of("n[1-4]", command="true {a} {b}"))
    scheduler.add([job(f"{long}2", a=long, release="1h", deadline="61m")])
    views = ["", "runs", f"recurrence?name={long}", "runs/1", "files/1", "jobs", f"job?id={long}2", "hosts", "none"]
    page.set_viewport_size({"width": 340, "height": 700})
    with serving_http(scheduler) as api:
        for token, own in ((TOKEN, [*views, "copy"]), (READ_TOKEN, ["", "runs"])):
            page.goto("about:blank")
            page.goto(f"http://127.0.0.1:{api.port}/#token={token}")
            sees(page, "Needs attention")
            assert token not in page.url
            for view in own:
                page.goto(f"http://127.0.0.1:{api.port}/{view}")
                assert page.evaluate("document.documentElement.scrollWidth") == 340, view
                assert token == TOKEN or page.locator("main form").count() == 0
            if token == TOKEN:
                follow(page, "Runs")
                press(page, f"Pause {long}")
                sees(page, "paused", "h2")
            press(page, "Log out")
            sees(page, "Log in")

"""The live page in a browser: many groups, awkward names, and runs that come and go."""

from pathlib import Path

import pytest
from selenium.webdriver import Keys
from support.command import service, wait_until
from support.live import append, served
from support.pages import AWKWARD_NAMES, Page

pytestmark = pytest.mark.slow

START = 1_700_000_000
OPTIONS = ("--follow", "--algorithm", "greedy", "--step", "1m", "--lifetime", "window:1m")
ONE_GRAPH = ("log", *OPTIONS, "-o", "out.jsonl")
GROUPS = (*ONE_GRAPH, "-k", 1, "--by", "tag")
GROUP_COUNT = 250


@pytest.fixture(autouse=True)
def log(in_empty_folder):
    Path("log").write_text("source,target,time,tag\n")


def opened(browser, client, address="", *size):
    return Page(browser, f"http://127.0.0.1:{client.port}/{address}", *size)


def add_minute(minute, leader="lead"):
    """Give each group a leader, and end the minute. The groups g1 to g100 are the largest."""
    time = START + 60 * minute
    numbers = range(1, GROUP_COUNT + 1)
    append(*((f"{leader}{n}", "x", time, f"g{n}") for n in numbers))
    append(*((f"{leader}{n}", "y", time, f"g{n}") for n in numbers[:100]))
    append((f"{leader}1", "z", time + 60, "g1"))


def test_it_says_why_there_is_no_answer(browser):
    with served(*ONE_GRAPH) as client:
        page = opened(browser, client)
        page.wait_for("#figures", "There is no answer yet. No row has been read.")
        append(("a", "b", START, "t"))
        page.wait_for("#figures", "The first step is still open.")


def test_any_group_can_be_found_and_linked_to(browser):
    add_minute(0)
    with served(*GROUPS) as client:
        page = opened(browser, client)
        page.wait_for("#listed", f"100 largest of {GROUP_COUNT}")
        assert page.text("#ranking .name") == "lead1"
        for number in (2, 3):
            page.find("#group").send_keys(Keys.DOWN)
            page.wait_for("#ranking", f"lead{number}")
        append(
            *(("new", fan, START + 60, "a new one") for fan in "abc"), ("z", "z2", START + 120, "z")
        )
        page.wait_for("#group", "a new one")  # though the picker has the focus
        add_minute(2)

        page.wait_for("#listed", f"of {GROUP_COUNT + 1}")
        page.find("#search").send_keys("G24", Keys.ENTER)
        page.wait_for("#ranking", "lead24")
        page.find("#search").send_keys("9", Keys.ENTER)
        page.wait_for("#ranking", "lead249")
        browser.refresh()
        page.wait_for("#ranking", "lead249")
        assert page.find("#group").get_attribute("value") == "g249"
        assert "100 largest" in page.text("#unkept")
        browser.back()
        page.wait_for("#whose", "of g24")
        wait_until(lambda: page.text("#ranking .name") == "lead24")
        assert [each["group"] for each in client.get("/groups?search=g25")] == ["g25", "g250"]

    page.wait_for("#warning", "The run has ended")
    page.find("#group").send_keys(Keys.DOWN)
    assert (page.text("#whose"), page.text("#ranking")) == (" of g25", "")
    assert page.text("#figures") == "No answer has come for this group."


def test_each_group_has_its_own_events(browser):
    for minute in range(14):
        add_minute(minute, leader=f"m{minute}-")
    with served(*GROUPS) as client:
        page = opened(browser, client, "#group=g7")
        page.wait_for("#ranking", "m13-7")
        assert page.texts("#events .name")[:2] == ["m13-7", "m12-7"]
        assert (len(page.texts("#events tr")), page.text("#earlier")) == (12, "Show 12 earlier")
        page.find("#earlier").click()
        assert len(page.texts("#events tr")) == 24
        assert "Only the last 24" in page.text("#quiet")


def test_another_run_on_the_same_port(browser):
    add_minute(0)
    Path("other").write_text(f"ada,x,{START}\nada,y,{START + 60}\n")
    with served(*GROUPS) as client:
        page = opened(browser, client)
        page.wait_for("#ranking", "lead1")
    with service("other", *OPTIONS, "-k", 7, "-o", "other.jsonl", "--serve", client.port):
        page.wait_for("#ranking", "ada")
        assert (page.text("#title"), page.text("#warning")) == ("Who matters now in other", "")
        assert "k = 7" in page.text("#settings")
        assert not page.find("#picker").is_displayed()
    with service(*GROUPS, "--overwrite", "--serve", client.port):
        page.wait_for("#ranking", "lead1")
        assert page.find("#picker").is_displayed()


def test_what_has_not_changed_is_left_alone(browser):
    append(("ada", "x", START, ""), ("ada", "y", START + 60, ""))
    with served(*ONE_GRAPH) as client:
        page = opened(browser, client)
        page.wait_for("#ranking", "ada")
        page.run("getSelection().selectAllChildren(document.querySelector('#ranking .name'))")
        append(("ada", "z", START + 60, ""), ("ada", "z", START + 120, ""))
        page.wait_for("#figures", "step 2")
        assert page.run("return getSelection().toString()") == "ada"
    page.wait_for("#warning", "The run has ended")
    page.run("window.alertText = document.querySelector('#warning').firstChild")
    browser.execute_async_script("refresh().then(arguments[0])")
    assert page.run("return alertText.isConnected")
    assert page.find("#live").value_of_css_property("opacity") == "1"


def test_lost_rows_are_shown(browser):
    append(("ada", "x", START, ""), ("ada", "y", START + 60, ""))
    with served(*ONE_GRAPH, "--late", "drop") as client:
        page = opened(browser, client)
        append(*[("bo", "x", START - 600, "")] * 9)
        page.wait_for("#warning", "Most new rows are being lost")
        page.wait_for("#cause", "9 came late")


def test_awkward_names_on_a_small_phone(browser):
    append(*((name, f"fan{place}", START, "") for place, name in enumerate(AWKWARD_NAMES)))
    append(("end", "of it", START + 60, ""))
    with served(*ONE_GRAPH) as client:
        page = opened(browser, client, "", 320, 700)
        page.wait_for("#ranking", "BBC")
        cut_name = "#ranking .name[role=button]"
        for is_whole in (True, False):
            page.touch(page.point_in(cut_name, 0.1))
            wait_until(lambda: ("\u2026" not in page.texts(cut_name)[0]) == is_whole)  # noqa: B023
        for names in ("#ranking .name", "#events .name"):
            page.assert_names_can_be_told_and_read(names)
        page.assert_fits(320)
        assert browser.get_log("browser") == []

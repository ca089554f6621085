"""The report in a browser: with a mouse, a finger and the keyboard, and with awkward names."""

from pathlib import Path

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from support.command import wait_until
from support.pages import AWKWARD_NAMES, Page

from tdn_ray import track

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("in_empty_folder")]

DAY = 86_400
JULY = 1_341_100_800  # its first midnight in 2012
DAILY = {"algorithm": "greedy", "step": "1d", "lifetime": "window:1d", "output": "out.jsonl"}
AUDIENCES = (2, 3, 9, 4, 5, 3, 2, 4, 3, 2)  # by day
SPREAD_CHART = ".xy .nsewdrag"


def opened(browser, *size):
    page = Page(browser, Path("page.html").resolve().as_uri(), *size)
    wait_until(
        lambda: page.texts(".hm image") and not page.find("#marker").get_attribute("hidden"), 30
    )
    return page


def write_days(groups=("",)):
    """Each day has a leader of its own. The first group is the largest."""
    rows = [
        (f"{group}lead{day + 1}", f"fan{fan}", JULY + day * DAY + 3600, group)
        for day, size in enumerate(AUDIENCES)
        for place, group in enumerate(groups)
        for fan in range(size + len(groups) - place - 1)
    ]
    track(rows, time=3, k=1, by=4 if groups[0] else None, report="page.html", **DAILY)


def day_shown(page):
    """Return the day in the box, after checking that all of the page is about it."""
    moment = page.text("#figures").partition(":")[0]
    day = int(moment.rpartition("step ")[2])
    assert moment.startswith(f"2012-07-{day:02}, ")
    assert page.text("#caption").startswith(f"{moment}:")
    assert page.text("#seeds").endswith(f"lead{day}")
    if page.find("#drawn").is_displayed():
        assert page.text("#ranking .name") == page.text("#seeds")
    return day


def test_the_mouse_shows_the_day_that_it_is_on(browser):
    write_days()
    page = opened(browser)
    assert page.text("#summary").endswith("peaked at 10, on 2012-07-03.")
    assert day_shown(page) == 3
    for share, day in ((0.05, 1), (0.46, 5), (0.49, 5), (0.51, 6), (0.99, 10)):
        page.hover(page.point_in(SPREAD_CHART, share))
        assert day_shown(page) == day
    page.hover({"x": 1, "y": 1})
    assert day_shown(page) == 3

    point = page.point_in(SPREAD_CHART, 0.75)
    page.drag(point, point)
    page.hover({"x": 1, "y": 1})
    assert day_shown(page) == 8
    page.drag(page.point_in(SPREAD_CHART, 0.1), page.point_in(SPREAD_CHART, 0.3))  # which zooms
    page.hover(page.point_in(SPREAD_CHART, 0.9))
    assert day_shown(page) == 3
    page.hover({"x": 1, "y": 1})
    assert day_shown(page) == 8
    assert browser.get_log("browser") == []


def test_a_tap_chooses_and_a_swipe_scrolls(browser):
    write_days()
    page = opened(browser, 390, 700)
    for share, day in ((0.45, 5), (0.15, 2), (0.85, 9)):
        page.touch(page.point_in(SPREAD_CHART, share))
        assert day_shown(page) == day

    start = page.point_in(SPREAD_CHART, 0.3)
    axis = page.texts(".xtick")
    scrolled = page.run("return scrollY")
    page.touch(
        *({"x": start["x"] + move / 4, "y": start["y"] - move} for move in range(0, 140, 20))
    )
    wait_until(lambda: page.run("return scrollY") > scrolled + 50)
    assert (day_shown(page), page.texts(".xtick")) == (9, axis)


def test_turning_a_phone(browser):
    write_days()
    page = opened(browser, 390, 800)
    upright_width = page.box(SPREAD_CHART)["width"]
    page.turn_to(800, 390)
    wait_until(lambda: page.box(SPREAD_CHART)["width"] > 500)
    page.run("scrollTo(0, 600)")
    assert page.box("#moment")["bottom"] < 0
    page.turn_to(390, 800)
    wait_until(lambda: page.box(SPREAD_CHART)["width"] == upright_width)
    assert upright_width > 250


def test_the_keyboard_chooses_and_zooms(browser):
    write_days()
    page = opened(browser)
    page.find("#slider").send_keys(Keys.RIGHT, Keys.RIGHT)
    assert day_shown(page) == 5
    page.find("#zoom-in").send_keys(Keys.ENTER)
    page.hover(page.point_in(SPREAD_CHART, 0.1))
    assert day_shown(page) == 4
    page.hover({"x": 1, "y": 1})
    page.find("#choices button").send_keys(Keys.ENTER)
    assert (day_shown(page), page.find("#drawn").is_displayed()) == (2, True)


def test_the_address_keeps_the_group_and_the_moment(browser):
    def shown():
        picked = Select(page.find("#group")).first_selected_option.text
        assert page.text("#seeds").startswith(picked)
        assert picked in page.text("#title")
        return picked, day_shown(page)

    write_days(["big ", "a&b=#c "])
    page = opened(browser)
    assert page.texts("#choices button") == ["2012-07-03 (peak)", "2012-07-10"]
    page.find("#slider").send_keys(Keys.RIGHT)
    Select(page.find("#group")).select_by_index(1)
    assert shown() == ("a&b=#c", 3)
    page.find("#slider").send_keys(Keys.LEFT)
    browser.refresh()
    assert shown() == ("a&b=#c", 2)
    browser.get("about:blank")
    browser.back()
    assert shown() == ("a&b=#c", 2)
    browser.back()
    page.wait_for("#title", "big")
    assert shown() == ("big", 4)


@pytest.mark.parametrize("width", [320, 1280])
def test_awkward_names(browser, width):
    rows = [
        (name, f"fan{place}-{fan}", JULY)
        for place, name in enumerate(AWKWARD_NAMES)
        for fan in range(20 - place)
    ]
    track(rows, report="page.html", **DAILY)
    page = opened(browser, width, 800)
    assert len(set(page.texts(".y2tick"))) == len(AWKWARD_NAMES)
    assert page.box(SPREAD_CHART)["width"] > 170
    for names in ("#seeds .name", "#ranking .name", "#nodes .name"):
        page.assert_names_can_be_told_and_read(names)
    page.assert_fits(width)
    for last_figure in ("#ranking td:last-child", "#nodes td:nth-child(2)"):
        assert page.box(last_figure)["right"] <= width
    assert page.texts("#drawing text") == [str(rank) for rank in range(1, 11)]
    assert browser.get_log("browser") == []


def test_names_that_differ_only_in_what_cannot_be_seen(browser):
    names = ["ab", "a\u200bb", "a b", "a\xa0b", "\u200b", "a\\x01", "a\x01"]
    track(
        [(name, f"fan of {name}.", JULY) for name in names],
        report="page.html",
        literal=True,
        **DAILY,
    )
    shown = opened(browser).texts("#seeds .name")
    assert set(shown) == {"ab", "a\\u200bb", "a b", "a\\xa0b", "\\u200b", "a\\x01", "a\\x01 (2)"}


def test_the_table_says_with_whom_each_seed_shares_most(browser):
    audiences = {"a": range(50), "b": range(12, 60), "c": [0, 55, 56, 70, 71], "d": [80]}
    rows = [(name, f"fan{fan}", JULY) for name, fans in audiences.items() for fan in fans]
    track(rows, report="page.html", **DAILY)
    page = opened(browser)
    assert page.texts(".sharing") == [
        "shares most with b: 38",
        "shares most with a: 38",
        "shares most with b: 2",
        "shares nothing",
    ]

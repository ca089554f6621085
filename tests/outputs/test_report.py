"""The HTML report, as data and in a real browser."""

import json
import os
import re
import shutil

import pytest
from support.command import tdn_ray

from tdn_ray import InputError
from tdn_ray.outputs.report.page import write_report

HOSTILE = "</script><img src=x>"


def data_in(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page.read_text(encoding="utf-8"))[1])


@pytest.fixture
def hand_over(tmp_path):
    """One node leads for three days, and then another for one."""
    rows = [
        f"{HOSTILE if day < 4 else '<b>bob</b>'},n{day}-{i},2012-07-0{day}\n"
        for day in (1, 2, 3, 4)
        for i in range(day)
    ]
    (tmp_path / "in.csv").write_text("".join(rows))
    return tmp_path / "in.csv", "--step", "1d", "--lifetime", "window:1", "-k", 1


@pytest.fixture
def browser(tmp_path):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on the PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    quiet = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    for flag in f"{quiet} disable-component-update disable-sync window-size=1200,1000".split():
        options.add_argument(f"--{flag}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND")
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def test_in_a_browser(hand_over, browser, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    def find(selector):
        return browser.find_elements("css selector", selector)

    page = tmp_path / "report.html"
    tdn_ray("track", *hand_over, "--report", page)
    browser.get(page.as_uri())
    WebDriverWait(browser, 30).until(lambda _: find(".hm image"))
    assert len(find(".scatterlayer .js-line")) == 2
    assert [tick.text for tick in find(".y2tick")] == [HOSTILE, "<b>bob</b>"]
    assert [cell.text for cell in find("#nodes td")[:2]] == [HOSTILE, "75.0%"]
    assert "2012-07-04 00:00:00" in find("#figures")[0].text
    for plot in find(".nsewdrag"):
        browser.execute_script("showMoment(3)")
        ActionChains(browser).move_to_element_with_offset(
            plot, -plot.size["width"] // 4, 0
        ).perform()
        WebDriverWait(browser, 30).until(lambda _: find("#seeds")[0].text == HOSTILE)
    assert not find("img")
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith(("data:", "blob:", "chrome:"))} == {
        page.as_uri()
    }


def test_either_kind_of_run_file_gives_the_same_page(hand_over, tmp_path):
    tdn_ray("track", *hand_over, "--output", tmp_path / "a.csv", "--report", tmp_path / "a.html")
    changes = ("--changes-only", "--output", tmp_path / "c.csv", "--report", tmp_path / "c.html")
    tdn_ray("track", *hand_over, *changes)
    assert data_in(tmp_path / "c.html") == data_in(tmp_path / "a.html")
    tdn_ray("track", *hand_over, "--output", tmp_path / "b.jsonl")
    tdn_ray("report", tmp_path / "b.jsonl")
    first, second = (data_in(tmp_path / name) | {"title": ""} for name in ("a.html", "b.html"))
    assert first == second
    assert first["timeline"]["percent"] == [[100] * 375 + [0] * 125, [0] * 375 + [100] * 125]


def test_half_a_million_records_fit_with_their_peaks(tmp_path):
    peaks = {123_457: 9000, 400_001: 8000, 250_003: 1}
    with (tmp_path / "run.jsonl").open("w") as file:
        for step in range(1, 500_001):
            seeds = '", "'.join(f"a rather long label {step // 90 + i}" for i in range(5))
            file.write(
                f'{{"step": {step}, "time": {1341100000 + step}, "seeds": ["{seeds}"], "spread": '
                f'{peaks.get(step, 50 + step % 7)}, "upper_bound": null, "live_nodes": 9999}}\n'
            )
    write_report(tmp_path / "run.jsonl", tmp_path / "run.html", "run")
    assert (tmp_path / "run.html").stat().st_size < 6_000_000
    data = data_in(tmp_path / "run.html")
    assert (
        peaks.items()
        <= dict(zip(data["moments"]["step"], data["moments"]["spread"], strict=True)).items()
    )
    assert data["hasDates"]


@pytest.mark.parametrize(
    ("text", "message"), [("", "no answers"), ("a,b,1\n", "line 1"), ('\n{"step": 1}', "line 2")]
)
def test_what_is_no_run(tmp_path, text, message):
    (tmp_path / "run").write_text(text)
    with pytest.raises(InputError, match=message):
        write_report(tmp_path / "run", tmp_path / "run.html", "run")

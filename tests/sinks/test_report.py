"""The HTML report, as data and in a real browser."""

import json
import os
import threading

import networkx as nx
import pytest
from support.command import tdn_ray
from support.logs import events
from support.pages import data_in

from tdn_ray import InputError, RunError, Tracker, report, track

HOSTILE = "</script><img src=x>"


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
    assert find("#title")[0].text == f"{HOSTILE} and <b>bob</b> mattered most in in.csv"
    cells = [cell.text for cell in find("#nodes td")[:6]]
    assert cells == [HOSTILE, "2.25", "4", "3", "4", "75.0%"]
    assert "Times it became a seed" in find("#headings")[0].text.replace("\n", " ")
    assert [tick.text for tick in find(".colorbar .xtick, .colorbar [class$=tick]")][::2] == [
        "2",
        "5",
    ]
    assert "shows" not in find("#shown")[0].text
    assert "2012-07-04, step 4" in find("#figures")[0].text
    for plot in find(".nsewdrag"):
        browser.execute_script("showMoment(3)")
        ActionChains(browser).move_to_element_with_offset(
            plot, -plot.size["width"] // 4, 0
        ).perform()
        WebDriverWait(browser, 30).until(lambda _: find("#seeds")[0].text == HOSTILE)
    assert "window:1" in find("#settings")[0].text
    buttons = find("#choices button")
    assert [each.text for each in buttons][2:] == ["2012-07-03", "2012-07-04 (peak)"]
    buttons[3].click()
    assert (len(find("#drawing .seed")), len(find("#drawing line"))) == (1, 4)
    buttons[1].click()
    assert [cell.text for cell in find("#ranking td")] == [f"1 {HOSTILE}", "2", "3", "3"]
    assert len(find("#drawing line")) == 2
    narrow = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", narrow)
    browser.refresh()
    WebDriverWait(browser, 30).until(lambda _: find(".hm image"))
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 390
    assert find("#nodes td")[0].size["height"] < 40
    assert not find("img")
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    urls = {
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in urls if not url.startswith(("data:", "blob:", "chrome:"))} == {
        page.as_uri()
    }


def test_a_browser_ranks_chips_as_the_table_and_says_how_many_are_shown(browser, tmp_path):
    """Greedy picks each day's `wide` before `twin`, which reaches more."""
    audiences = {"star": range(9), "wide": range(9, 14), "twin": [*range(6), 20, 21]}
    rows = [
        (f"{name}{day}", f"fan{fan}", day)
        for day in range(1, 13)
        for name, fans in audiences.items()
        for fan in fans
    ]
    options = {"k": 3, "algorithm": "greedy", "step": 1, "lifetime": "window:1"}
    run = track(rows, report=tmp_path / "a.html", **options)
    assert run.answer.seeds == ["star12", "wide12", "twin12"]
    browser.get((tmp_path / "a.html").as_uri())

    def texts(selector):
        return [each.text for each in browser.find_elements("css selector", selector)]

    assert (
        texts("#seeds .name")
        == texts("#ranking tr:not(.sharing) .name")
        == ["star1", "twin1", "wide1"]
    )
    browser.execute_script("showMoment(11)")
    assert texts("#seeds .name") == ["star12", "twin12", "wide12"]
    assert [name[:4] for name in texts("#nodes td:first-child")][::12] == ["star", "twin", "wide"]
    assert texts("#shown")[0].startswith("The timeline shows 30 of the 36 nodes")


def test_a_long_run_ranks_a_sample_of_its_answers(tmp_path):
    rows = events(4, 6000)
    options = {"k": 2, "algorithm": "anchored", "lifetime": "window:300"}
    track(rows, report=tmp_path / "a.html", **options)
    records = list(Tracker(**options).run(rows, per_seed=True))
    for node in data_in(tmp_path / "a.html")["table"][:3]:
        reaches = [each.reach for each in records if each.seed == node["label"]]
        assert node["meanReach"] == pytest.approx(sum(reaches) / records[-1].step, rel=0.1)


def shown_from_answers(page):
    """Return a page's data without what a file of whole answers does not hold."""
    data = data_in(page) | dict.fromkeys(("title", "settings", "measure", "drawings"))
    data["table"] = [each | {"own": None, "meanReach": None} for each in data["table"]]
    return data | {"timeline": data["timeline"] | {"reach": None}}


def test_every_kind_of_run_file_gives_the_same_page(hand_over, tmp_path):
    tdn_ray("track", *hand_over, "--report", tmp_path / "a.html")
    changes = ("--changes-only", "--output", tmp_path / "c.csv", "--report", tmp_path / "c.html")
    tdn_ray("track", *hand_over, *changes)
    assert data_in(tmp_path / "c.html") == data_in(tmp_path / "a.html")
    expected = shown_from_answers(tmp_path / "a.html")
    assert expected["timeline"]["percent"] == [[100] * 375 + [0] * 125, [0] * 375 + [100] * 125]
    for name in ("b.jsonl", "b.csv", "b.tsv", "b.parquet"):
        tdn_ray("track", *hand_over, "--output", tmp_path / name)
        report(tmp_path / name).save(tmp_path / "b.html")
        assert shown_from_answers(tmp_path / "b.html") == expected


@pytest.mark.parametrize("name", ["seeds.jsonl", "seeds.csv", "seeds.parquet"])
def test_a_nodes_own_figures(hand_over, tmp_path, name):
    options = ("--per-seed", "--output", tmp_path / name, "--report", tmp_path / "a.html")
    tdn_ray("track", *hand_over, *options)
    report(tmp_path / name).save(tmp_path / "seeds.html")
    for page in ("a.html", "seeds.html"):
        assert [each["own"] for each in data_in(tmp_path / page)["table"]] == [[3, 4, 4], [4, 5, 5]]
        first = data_in(tmp_path / page)["timeline"]["reach"][0]
        assert first == [2] * 125 + [3] * 125 + [4] * 125 + [None] * 125


def test_drawings_against_networkx(tmp_path):
    rows = events(4, 3000)
    settings = {"k": 4, "algorithm": "greedy", "lifetime": "window:30"}
    track(rows, report=tmp_path / "a.html", **settings)
    data = data_in(tmp_path / "a.html")
    drawings = {each["step"]: each for each in data["drawings"]}
    tracker = Tracker(**settings)
    assert 3 <= len(drawings) <= 6
    assert max(each["spread"] for each in drawings.values()) == data["peak"]["spread"]
    assert any(each["overlaps"] for each in drawings.values())
    for answer in tracker.run(rows):
        if drawing := drawings.get(answer.step):
            graph = tracker.to_networkx()
            seeds = [each["label"] for each in drawing["seeds"]]
            assert seeds == [each.label for each in tracker.ranking()]
            for node, pointing in drawing["audience"]:
                assert pointing == [i for i, seed in enumerate(seeds) if graph.has_edge(seed, node)]
            reach = [nx.descendants(graph, seed) | {seed} for seed in seeds]
            both = [[i, j, len(reach[i] & reach[j])] for i in range(4) for j in range(i + 1, 4)]
            assert drawing["overlaps"] == [each for each in both if each[2]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "hist", "lifetime": "window:5", "weights": {"u3": 9}},
        {"chance": 0.5, "lifetime": "fade:1", "workers": 2},
        {"time_respecting": True, "lifetime": "window:5", "checkpoint": "saved"},
    ],
)
def test_a_group_is_drawn_at_its_peak_as_it_would_be_alone(options, in_empty_folder):
    burst = [(f"u{n % 9}", f"w{n}", 600, "b") for n in range(60)]
    rows = [
        (source, target, n, "ab"[n % 2]) for n, (source, target, _) in enumerate(events(5, 900))
    ]
    rows[600:600] = burst
    common = {"k": 3, "step": 20, "time": 3, "output": "out.jsonl", **options}
    if "checkpoint" in options:  # the graph at the peak then has edges from before a resume
        track(rows, by=4, limit=570, **common)
    track(rows, by=4, report="groups.html", **common)
    common |= {"checkpoint": None, "workers": 0}
    track([row[:3] for row in rows if row[3] == "b"], report="alone.html", **common)

    peak, last = data_in("groups.html")["drawings"]
    alone = max(data_in("alone.html")["drawings"], key=lambda drawing: drawing["spread"])
    assert peak["step"] < last["step"]
    assert peak == alone


def test_in_a_notebook(hand_over, browser, tmp_path, capsys):
    tracker = Tracker(k=1, step="1d", lifetime="window:1")
    answers = list(tracker.run(hand_over[0], progress=True))
    assert capsys.readouterr().err.endswith("\r10 of 10 rows\n")
    assert repr(tracker).startswith("<Tracker at step 4: hist, k = 1,")
    (tmp_path / "cell.html").write_text(report(answers)._repr_html_(), encoding="utf-8")
    browser.get((tmp_path / "cell.html").as_uri())
    browser.switch_to.frame(0)
    browser.implicitly_wait(30)
    assert browser.find_element("css selector", "#nodes td").text == HOSTILE
    with pytest.raises(InputError, match="one run"):
        report(answers * 2)


@pytest.mark.slow
def test_half_a_million_records_fit_with_their_peaks(tmp_path):
    peaks = {123_457: 9000, 400_001: 8000, 250_003: 1}
    with (tmp_path / "run.jsonl").open("w") as file:
        for step in range(1, 500_001):
            seeds = '", "'.join(f"a rather long label {step // 90 + i}" for i in range(5))
            file.write(
                f'{{"step": {step}, "time": {1341100000 + step}, "seeds": ["{seeds}"], "spread": '
                f'{peaks.get(step, 50 + step % 7)}, "upper_bound": null, "live_nodes": 9999}}\n'
            )
    report(tmp_path / "run.jsonl").save(tmp_path / "run.html")
    assert (tmp_path / "run.html").stat().st_size < 6_000_000
    data = data_in(tmp_path / "run.html")
    spread_by_step = dict(zip(data["moments"]["step"], data["moments"]["spread"], strict=True))
    assert peaks.items() <= spread_by_step.items()
    assert data["hasDates"]


@pytest.mark.parametrize(
    ("text", "message"), [("", "no answers"), ("a,b,1\n", "line 1"), ('\n{"step": 1}', "line 2")]
)
def test_what_is_no_run(tmp_path, text, message):
    (tmp_path / "run").write_text(text)
    with pytest.raises(InputError, match=message):
        report(tmp_path / "run")


@pytest.mark.parametrize("option, name", [("report", "page.html"), ("graph", "live.gexf")])
def test_a_page_or_graph_that_its_reader_cuts_short_is_an_error(tmp_path, option, name):
    pipe = tmp_path / name
    os.mkfifo(pipe)
    threading.Thread(target=lambda: pipe.open("rb").close(), daemon=True).start()
    rows = [("hub", f"reader{i}", i) for i in range(3000)]  # more than a pipe holds
    with pytest.raises(RunError, match=f"Cannot write .*{name}: Broken pipe"):
        track(rows, algorithm="anchored", lifetime="infinite", **{option: pipe})

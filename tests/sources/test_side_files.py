"""Weights and lists of labels, as spreadsheets and programs give them."""

import gzip

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tdn_ray
from tdn_ray import InputError, SettingsError, Tracker

EDGES = [("hub", "Zoë Lee"), ("hub", "007"), ("hub", "#ai"), ("other", "hub")]


def spreads(**options):
    tracker = Tracker(k=1, algorithm="greedy", **options)
    tracker.update(EDGES)
    return [tracker.spread([node]) for node in ("Zoë Lee", "007", "#ai")]


@pytest.mark.parametrize(
    "content",
    [
        "node,weight\nZoë Lee,2.5\n007,0\n#ai,30\n".encode(),
        "#ai,3e1\nZoë Lee,2.5\n007,0\n007,0.0".encode(),
        '\ufeffAccount,Followers\r\n"Zoe\u0308 Lee",2.5\r\n007,0\r\n#ai,30\r\n,\r\n'.encode(),
        "sep=;\nWer;Gewicht\nZoë Lee;2,5\n007;0\n#ai;30\n".encode("cp1252"),
        "weight\tnode\n2.5\tZoë Lee\n0\t007\n30\t#ai\n".encode("utf-16"),
        "# a comment\n,id,city,weight\n0,Zoë Lee,x,2.5\n1,007,y,0\n2,#ai,z,30\n".encode(),
        "node,30d_sales\nZoë Lee,2.500\n007,0\n#ai,30\n".encode(),
        "A report,\n,\nnode,weight\nZoë Lee,2.5\n007,0\n#ai,30\n".encode(),
        "value;count\nZoë Lee;2,500\n007;0,0\n#ai;30\n".encode(),
        ",0\nZoë Lee,2.5\n007,0\n#ai,30\n".encode(),
        gzip.compress('"Zoë Lee" 2.5\n007 0\n#ai 30\n'.encode()),
        '{"node":"Zoë Lee","w":2.5}\n{"node":"007","w":0}\n{"node":"#ai","w":30}'.encode(),
    ],
)
def test_tables_of_weights(content, tmp_path):
    (tmp_path / "w").write_bytes(content)
    assert spreads(weights=tmp_path / "w") == [2.5, 0, 30]


def test_weights_from_python(tmp_path):
    weights = {"Zoë Lee": 0.1 + 0.2, "007": np.int64(0), "#ai": 30}
    frame = pd.DataFrame({"node": list(weights), "weight": list(weights.values())})
    frame.to_parquet(tmp_path / "w.parquet")
    forms = (weights, pd.Series(weights, dtype="float32"), frame, pl.from_pandas(frame))
    for form in (*forms, tmp_path / "w.parquet"):
        assert spreads(weights=form) == [0.3, 0, 30]
    assert [type(each) for each in spreads(weights={"007": 2.0}, default_weight="3")] == [int] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("node,weight\na,1\nb,-2\n", "line 3: the weight of 'b' is -2, which is negative"),
        ("node,weight\na,\n", "line 2: the weight of 'a' is missing"),
        ("a,NA\nb,1\n", "line 1: the weight of 'a' is missing"),
        ("a,\nb,1\n", "line 1: the weight of 'a' is missing"),
        ("a,1\nb\nc,-1\n", "line 2: 1 field where"),
        ("a,1\nb,2\na,3\n", "line 3: 'a' weighs 3 here, and line 1 gave it 1"),
        ("a,1\nb,many\n", "line 2: the weight of 'b' is 'many'"),
        ("a,5%\nb,1\n", "line 1: the weight of 'a' is '5%'"),
        ("a,1\nb,inf\n", "line 2: the weight of 'b' is 'inf'"),
        ("a,1\nb,1e30\n", "line 2: .* over 10"),
        ("a,0.1234567\n", "line 1: .* Round it to 6 decimals"),
        ("a,1e-400\n", "line 1: .* Round it to 6 decimals"),
        ('a,1\nb,"1,250"\n', "line 2: .* Write 1250 or 1,2500"),
        ("a;1.250\nb;0,5\n", "line 1: .* Write 1250 or 1.2500"),
        *(
            (f"a,{cell}\nb,1\n", "line 1: the weight of 'a'")
            for cell in ("$5", "(5)", "#DIV/0!", "5kg")
        ),
        ('{"a": 2, "b": 3}', 'no field "node"'),
        ("a,1\n,2\n", "line 2: the node is empty"),
        ("x,y,z\na,1,2\n", "has 3 column"),
    ],
)
def test_a_bad_weight_names_its_line(text, message, tmp_path):
    (tmp_path / "w.csv").write_text(text)
    with pytest.raises(InputError, match=f"w.csv.*{message}") as raised:
        Tracker(weights=tmp_path / "w.csv")
    assert "--skip-bad-rows" not in str(raised.value)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"weights": {"a": -1}}, InputError),
        ({"weights": pd.Series({"a": np.nan})}, InputError),
        ({"weights": {1: 2, "1": 3}}, InputError),
        ({"weights": 3}, SettingsError),
        ({"weights": {"a": 10**17, "b": 1}}, SettingsError),
        ({"default_weight": -1}, SettingsError),
        ({"default_weight": 10**10}, SettingsError),
        ({"candidates": []}, InputError),
        ({"candidates": ["a"], "exclude": ["a"]}, InputError),
        ({"exclude": [None]}, InputError),
        ({"exclude": "no such file"}, InputError),
        ({"exclude": "-"}, SettingsError),
        ({"hops": 0}, SettingsError),
    ],
)
def test_what_is_refused(options, error):
    with pytest.raises(error):
        Tracker(**options)


@pytest.mark.parametrize(
    "content",
    [
        "#ai\nLee, Zoë\n007\n".encode(),
        '\ufeff# bots\r\n#ai\r\n\r\n"Lee, Zoë"\r\n 007 '.encode(),
        '#ai,\n"Lee, Zoë",\n007,\n'.encode("utf-16"),
    ],
)
def test_lists_of_labels(content, tmp_path):
    (tmp_path / "list").write_bytes(content)
    listed, others = {"#ai", "Lee, Zoë", "007"}, {"7", "Lee"}
    for option, expected in (("candidates", listed), ("exclude", others)):
        tracker = Tracker(algorithm="greedy", weights={"x": 0}, **{option: tmp_path / "list"})
        tracker.update([(label, "x") for label in listed | others])
        assert set(tracker.top().seeds) == expected


def test_a_listed_label_stands_for_text_and_for_an_integer():
    for stream_type, list_type in ((int, str), (str, int)):
        tracker = Tracker(weights={list_type(2): 5}, exclude=np.array([list_type(1)]))
        tracker.update([(stream_type(1), stream_type(2))])
        assert (tracker.top().seeds, tracker.top().spread) == ([stream_type(2)], 5)


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_the_streams_encoding_serves_a_side_file_that_is_not_unicode(encoding, tmp_path):
    (tmp_path / "in.csv").write_text("Анна,Борис,1\n", encoding="cp1251")
    (tmp_path / "w.csv").write_text("Борис,5\n", encoding=encoding)
    run = tdn_ray.track(tmp_path / "in.csv", encoding="cp1251", weights=tmp_path / "w.csv")
    assert run.answer.spread == 6


@pytest.mark.parametrize(
    ("listed", "notice"),
    [
        (["HUB", "@other"], "none of the 2 labels in exclude. Spell"),
        (["hub", *"abcdefghi"], "only 1 of the 10 labels in exclude"),
        (["hub,1"], "Give one column"),
        (["hub", "a"], None),
    ],
)
def test_a_notice_when_few_labels_occur(listed, notice, caplog):
    list(Tracker(exclude=listed).run(EDGES))
    tdn_ray.track(EDGES, exclude=listed)
    with Tracker(exclude=listed) as tracker:
        tracker.update(EDGES)
    assert caplog.text.count(notice or "The stream has") == (3 if notice else 0)


@pytest.mark.parametrize("option", ["candidates", "include"])
def test_one_mistyped_name_among_a_few_chosen_ones_gets_a_notice(option, caplog):
    tdn_ray.track(EDGES, **{option: ["hub", "hbu"]})
    assert caplog.text.count("it has no 'hbu'") == 1


def test_targets_have_a_prefix_where_they_are_other_things(caplog, capsys):
    options = {"bipartite": True, "explain": "item"}
    assert tdn_ray.track([("u", "item")], weights={"target:item": 5}, **options).answer.spread == 6
    assert "target:item: direct 0, reach 5" in capsys.readouterr().out
    assert not caplog.text
    tdn_ray.track([("u", "item")], weights={"u": 1, "item": 5}, **options)
    assert "put 'target:' before" in caplog.text

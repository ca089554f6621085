"""GEXF and GraphML files, read as their specifications say."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.tables import edges, saved

from tdn_ray import InputError, Tracker, read_interactions, track


def gexf(body, graph='defaultedgetype="directed"', nodes='<node id="a"/><node id="b"/>'):
    opening = '<gexf xmlns="http://www.gexf.net/1.3" version="1.3">'
    return f"{opening}<graph {graph}><nodes>{nodes}</nodes><edges>{body}</edges></graph></gexf>"


# The opening tags of two edges, which each test finishes.
AB = '<edge source="a" target="b"'
BC = '<edge source="b" target="c"'
ODD_ATTRIBUTES = (
    '<attributes class="edge"><attribute id="0" title="time" type="short"><default/></attribute>'
    '<attribute id="1" title="tags" type="liststring"/></attributes><nodes>'
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (gexf(f'{AB}/>{BC} type="undirected"/>'), "a>b@1 b>c@2 c>b@3"),
        (gexf(f"{AB}/>", graph=""), "a>b@1 b>a@1"),
        (
            gexf(f'{AB} intervals="&lt;[30, 40]; (50, 60]&gt;"/>{BC} startopen="10"/>'),
            "b>c@10 a>b@30 a>b@50",
        ),
        (
            gexf(f'{AB} timestamps="&lt;[3, 5]&gt;"/>{BC} start="-Infinity" end="9"/>'),
            "a>b@3 b>c@3 a>b@5",
        ),
        (gexf(f"{AB}/>", nodes='<node id="a" start="9"/><node id="b" start="10"/>'), "a>b@10"),
        (
            gexf(
                f'{AB} start="2024-01-01T10:00:00"/>{BC} start="2024-07-01T10:00:00"/>',
                'defaultedgetype="directed" timezone="America/Los_Angeles"',
            ),
            "a>b@2024-01-01 18 b>c@2024-07-01 17",
        ),
        (
            gexf(
                f'{AB}><attvalues><attvalue for="0" value="4"/>'
                '<attvalue for="1" value="[x, y]"/></attvalues></edge>'
            ).replace("<nodes>", ODD_ATTRIBUTES),
            "a>b@4",
        ),
        (gexf(f'{AB} type="retweet"/>'), "a>b@1"),
        (
            gexf(
                f'{AB}><attvalues><attvalue for="0" value="4"/></attvalues></edge>',
                nodes='<node id="a" start="1"/>',
            ).replace("<nodes>", ODD_ATTRIBUTES),
            "a>b@4",
        ),
        (gexf(f'{AB} start="4"><spells><spell start="5"/></spells></edge>'), "a>b@5"),
        (
            gexf(
                f'{AB}><spells><spell end="3"/><spell start="5"/></spells></edge>{BC} start="2"/>'
            ),
            "a>b@2 b>c@2 a>b@5",
        ),
        (gexf(f"{AB}/>", 'defaultedgetype="directed" mode="slice" timestamp="2007"'), "a>b@2007"),
        (
            gexf(f'{AB} start="2024-01-01T10:00"/>', 'defaultedgetype="directed" timezone="GMT-2"'),
            "a>b@2024-01-01 12",
        ),
    ],
)
def test_gexf(text, expected):
    assert edges(text) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_graphml_with_labels_defaults_and_both_kinds_of_edge(encoding, caplog):
    nodes = {"1": "Zoë", "2": "Al", "3": "Al"}
    text = (
        f'<?xml version="1.0" encoding="{encoding[:6]}"?><graphml>'
        '<key id="n" for="node" attr.name="Label"/>'
        '<key id="t" for="edge" attr.name="time"><default>9</default></key>'
        '<graph edgedefault="directed">'
        '<edge source="1" target="2"><data key="t">4</data></edge>'
        '<edge source="3" target="4" directed="false"/>'
        + "".join(f'<node id="{x}"><data key="n">{y}</data></node>' for x, y in nodes.items())
        + "</graph></graphml>"
    )
    path = Path("in.graphml")
    path.write_bytes(text.encode(encoding))
    assert edges(path) == "1>2@4 3>4@9 4>3@9"
    assert "such as 'Zoë'. To name them" in caplog.text
    assert edges(path, node_labels=True) == "Zoë>Al (2)@4 Al (3)>4@9 4>Al (3)@9"
    with pytest.raises(InputError, match="Leave out --node-labels"):
        edges("a,b", node_labels=True)


def test_graphml_as_yed_writes_it():
    label = "<data key='d'><y:NodeLabel>ana<y:LabelModel/></y:NodeLabel></data>"
    inner = (
        f"<graph edgedefault='undirected'><node id='1'>{label}</node><edge source='1' target='2'/>"
    )
    text = (
        f"<graphml><graph edgedefault='directed'><node id='g'>{inner}</graph></node>"
        "<edge source='2' target='3'/></graph></graphml>"
    )
    assert edges(text, node_labels=True) == "ana>2@1 2>ana@2 2>3@3"


def test_no_entity_is_expanded():
    with pytest.raises(InputError, match="declares an entity"):
        edges('<!DOCTYPE gexf [<!ENTITY a "b">]>' + gexf('<edge source="&a;" target="c"/>'))


@pytest.mark.parametrize("name", ["out.gexf", "out.graphml"])
def test_a_written_graph_has_nothing_that_gephi_refuses(name):
    track([("a", "b")], lifetime="infinite", graph=name)
    root = ElementTree.parse(name).getroot()
    assert "name" not in root.find("{*}graph").attrib
    assert "inf" not in Path(name).read_text().lower()
    assert edges(Path(name)) == "a>b@1"


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (
            f'{AB} start="4"><viz:color><spells><spell start="9"/></spells></viz:color></edge>',
            "a>b@4",
        ),
        (f'{AB} end="3"/>{BC} start="5"/>', "a>b@3 b>c@5"),
        (f'{AB} start="2024-01-01+02:00"/>', "a>b@2023-12-31 22"),
        (
            f'{AB} start="2024-01-01T09:00:00+09:00"/>{BC} start="2024-01-01T05:00:00Z"/>'
            '<edge source="c" target="d"/>',
            "a>b@2024-01-01 c>d@2024-01-01 b>c@2024-01-01 05",
        ),
    ],
)
def test_when_an_edge_begins(body, expected):
    assert edges(gexf(body)) == expected


def with_attribute(kind, values, edge=f'{AB} start="1"'):
    """Write a file of one edge, which has these values of an attribute `x` of this type."""
    declared = f'<attributes class="edge"><attribute id="0" title="x" type="{kind}"/></attributes>'
    body = f"{edge}><attvalues>{values}</attvalues></edge>"
    return saved(gexf(body).replace("<nodes>", f"{declared}<nodes>"))


def groups_by_time(path):
    answers = Tracker(by="x", step=1, lifetime="window:1").run(path)
    return {(answer.time, answer.group) for answer in answers if answer.seeds}


@pytest.mark.parametrize("written", ["p|q", "p,q", "p; q", "[p, q]"])
def test_a_list_of_strings(written):
    path = with_attribute("liststring", f'<attvalue for="0" value="{written}"/>')
    assert groups_by_time(path) == {(1, "p"), (1, "q")}


def test_a_value_that_changes():
    values = '<attvalue for="0" value="p" start="1"/><attvalue for="0" value="q" start="4"/>'
    path = with_attribute("string", values, f'{AB} timestamps="&lt;[1, 5]&gt;"')
    assert groups_by_time(path) == {(1, "p"), (5, "q")}


def test_an_edge_with_no_weight_has_one():
    path = saved(gexf(f'{AB} weight="0.25"/>{BC}/>'))
    *_, answer = Tracker(k=1, chance_column="weight", lifetime="infinite").run(path)
    assert (answer.seeds, answer.spread) == (["b"], 2)


def test_graphml_may_write_true_as_one():
    graph = '<graph edgedefault="undirected"><edge source="a" target="b" directed="1"/></graph>'
    assert edges(f"<graphml>{graph}</graphml>") == "a>b@1"


@pytest.mark.parametrize("name", ["out.gexf", "out.graphml"])
def test_our_own_time_respecting_graph_is_read_back(name):
    rows = [("a", "b", 1), ("b", "c", 2), ("a", "b", 3)]
    track(rows, step=1, lifetime="infinite", time_respecting=True, graph=name)
    assert list(read_interactions(name)) == rows

"""The compiled label table, against a dict."""

import pickle
import random

import numpy as np
import pyarrow as pa
import pytest

from tdn_ray.kernels.label_table import LabelTable
from tdn_ray.model.labels import LabelColumn
from tdn_ray.model.pieces import ARRIVAL

AWKWARD = [1, "1", -1, "-1", 2**70, "ÿ1", "a\0b", "a", "\ud800", "😀", "x" * 20_000]


def test_a_column_gives_back_what_it_was_given():
    column = LabelColumn.of(AWKWARD)
    assert list(column[2:][1:4]) == AWKWARD[3:6]
    assert list(column[np.array([4, 0, 4])]) == [2**70, 1, 2**70]
    assert list(LabelColumn.concatenated([column[5:], column[:0], column[:2]])) == [
        *AWKWARD[5:],
        *AWKWARD[:2],
    ]
    assert list(pickle.loads(stored := pickle.dumps(column[1:3]))) == AWKWARD[1:3]
    assert len(stored) < 1000
    assert column[:-1].differs_from(column[1:]).all()


def test_arrows_labels_are_pythons():
    assert list(LabelColumn.from_arrow(pa.array([9, -7, 2**62])[1:])) == [-7, 2**62]
    assert list(LabelColumn.from_arrow(pa.array([7]), "p:")) == ["p:7"]
    assert list(LabelColumn.from_arrow(pa.array(["x", "7", "é"])[1:])) == ["7", "é"]


@pytest.mark.parametrize("seed", range(3))
def test_a_label_keeps_an_id_of_its_own_while_it_is_live(seed):
    rng, table = random.Random(seed), LabelTable([], np.empty(0, ARRIVAL))
    ids, expiries = {}, {}
    for now in range(300):
        labels = [
            rng.choice([*AWKWARD, *[number, str(number)] * 20])
            for number in (
                rng.randrange(40 * now, 40 * now + 900) for _ in range(rng.randrange(200))
            )
        ]
        lives = np.array([now + rng.randrange(20) for _ in labels], np.int64)
        ids = {label: each for label, each in ids.items() if expiries[label] >= now}
        given = table.encode(LabelColumn.of(labels), lives, now).tolist()
        for label, each, expiry in zip(labels, given, lives.tolist(), strict=True):
            assert ids.setdefault(label, each) == each
            expiries[label] = max(expiries.get(label, 0), expiry)
        assert list(table.decode(table.find(["a stranger", *ids]))) == list(ids)
    assert table.capacity < 4000 < len(expiries) / 3

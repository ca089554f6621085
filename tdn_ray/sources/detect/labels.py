"""Decides how the cells of each *end*, the column of the sources or of the targets, become labels.

A *label* is a node's name. The *sample* is the table's first rows.
"""

import re
from numbers import Integral

import pyarrow as pa

from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.spec import Columns
from tdn_ray.sources.values.cells import without_dictionary
from tdn_ray.sources.values.labels import DOUBTFUL_NAMES, LabelRule, plain_number
from tdn_ray.sources.values.lists import Lists, are_coordinates

_NUMBERS_TO_SHOW_IDS = 5  # among so many numbers, a word such as NA can only mark an empty cell


def find_label_rules(
    sample: Sample, ends: list[int], options: ReadOptions, is_file: bool
) -> dict[int, LabelRule]:
    """Return the rule for the column of each end, as far as the sample shows it.

    `is_file` is False for data that a program has passed in, such as a frame.
    """
    shared = LabelRule.from_options(options)
    if is_file:  # a file's labels lose the spaces round them even under --literal
        shared = shared._replace(tidies=True)
    if not options.infers:
        return dict.fromkeys(ends, shared)
    shared = shared._replace(is_all_text=_mixes_integers_and_digits(sample, ends))
    return {end: _with_numbers_known(shared, sample.values(end)) for end in ends}


def find_lists(sample: Sample, columns: Columns) -> dict[int, Lists]:
    """Decide which texts are lists, in each column that may have several values in a cell."""
    may_have_lists = {*columns.ends, *columns.tested}
    if columns.group is not None:
        may_have_lists.add(columns.group)
    rows = sample.table.sample  # even those that --where leaves out
    lists = {column: Lists.in_sample([row[column] for row in rows]) for column in may_have_lists}
    # In a grid, a label such as [0, 1] is the name of one node.
    if are_coordinates([[row[columns.source], row[columns.target]] for row in rows]):
        lists |= dict.fromkeys(columns.ends, Lists.NONE)
    return lists


def _with_numbers_known(rule: LabelRule, values: list[str]) -> LabelRule:
    """Return the rule, adapted to numeric ids if the sample's `values` are all whole numbers.

    Among enough numbers, a word such as NA is taken for an empty cell, and raises no question.
    """
    may_be_empty = rule.missing | DOUBTFUL_NAMES
    ids = [value.strip() for value in values if value.strip() not in may_be_empty]
    if not ids or not all(re.fullmatch(r"-?\d+", plain_number(text)) for text in ids):
        return rule
    rule = rule._replace(has_numbers=True)
    if len(ids) < _NUMBERS_TO_SHOW_IDS:
        return rule
    words = DOUBTFUL_NAMES - {"-1"}  # -1 is a number, so it may still be an id
    return rule._replace(missing=rule.missing | words, doubted=rule.doubted - words)


def _mixes_integers_and_digits(sample: Sample, ends: list[int]) -> bool:
    """Return whether one id could be in the table both as 7 and as "7"."""
    has_integers = False
    has_digits = False
    for end in ends:
        cells = without_dictionary(sample.table.first_cells(end))
        if isinstance(cells, pa.Array) and not pa.types.is_string(cells.type):
            # The column's type says enough. An id that is a float is read as an integer.
            has_integers |= pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)
            continue
        values = cells.tolist()
        has_integers |= any(isinstance(value, Integral) for value in values)
        has_digits |= any(isinstance(value, str) and value.isdecimal() for value in values)
    return has_integers and has_digits

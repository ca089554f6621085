"""Recognises a table of posts, and suggests the `--sql` query that turns it into interactions.

Each post has its own id, and the id of its *parent*: the post that it answers.
"""

import re

from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.formats.sql import query_text, quoted_identifier
from tdn_ray.sources.values import column_names

_KIND_PREFIX = r"^[a-z]\d_"  # as Reddit puts t1_ before a comment's id


def query_for_posts(sample: Sample, time: tuple[int, ...], given_sql: str | None) -> str | None:
    """Return a query that joins each post's author to its parent's, or None for any other table.

    `time` has the columns of the time. If the table is itself the result of `given_sql`, the new
    query builds on that one.
    """
    id_columns = _find_id_columns(sample)
    if not id_columns:
        return None
    author_column = _find_author(sample, id_columns)
    if author_column is None:
        return None

    author = _identifier(sample, author_column)
    selected = [f"parent.{author} AS source", f"post.{author} AS target"]
    selected += [f"post.{_identifier(sample, column)}" for column in time]
    select = f"SELECT {', '.join(selected)}"

    parent_column, own_column = id_columns
    parent_id = _identifier(sample, parent_column)
    if any(re.match(_KIND_PREFIX, value) for value in sample.values(parent_column)):
        parent_id += "[4:]"  # SQL counts from 1, so this drops the prefix
    condition = f"parent.{_identifier(sample, own_column)} = post.{parent_id}"

    if given_sql:
        posts = query_text(given_sql).strip().removesuffix(";")
        return f"WITH post AS ({posts}) {select} FROM post JOIN post parent ON {condition}"
    query = f"{select} FROM input post JOIN input parent ON {condition}"
    # With no times, the rows' order stands for them, and a join need not keep that order.
    return query if time else f"{query} ORDER BY post.rowid"


def _find_id_columns(sample: Sample) -> tuple[int, int] | None:
    """Return the column of the parents' ids and that of the posts' own ids, or None."""
    for parent, name in enumerate(sample.names):
        if not column_names.names_a_parent(name):
            continue
        for own in range(len(sample.names)):
            if own != parent and _has_own_ids(sample, own, parent):
                return parent, own
    return None


def _has_own_ids(sample: Sample, column: int, parent: int) -> bool:
    """Return whether a column has an id for each post, to which the `parent` column refers."""
    if not sample.name_says("id", column):
        return False
    ids = set(sample.values(column))
    if len(ids) != len(sample.rows):  # some id is empty or repeated
        return False
    parent_ids = {re.sub(_KIND_PREFIX, "", value) for value in sample.values(parent)}
    if parent_ids & ids:
        return True
    # No parent is in the sample, but names such as `id` and `parent_id` are evidence enough.
    return sample.name_says("id", parent) and column in sample.named("id")


def _find_author(sample: Sample, id_columns: tuple[int, int]) -> int | None:
    """Return the first column that is named for a person, such as `author`, or None.

    A name for one side of an interaction, such as `replier` or `parent_author`, does not count.
    """
    for column, name in enumerate(sample.names):
        is_neutral = column_names.influence_rank(name) == 0
        if column not in id_columns and column_names.may_name_nodes(name) and is_neutral:
            return column
    return None


def _identifier(sample: Sample, column: int) -> str:
    """Return a column as SQL names it. After a table's name, even a keyword needs no quotes."""
    name = sample.names[column]
    if re.fullmatch(r"[A-Za-z_][\w.]*", name, re.ASCII):
        return name
    return quoted_identifier(name)

"""Recognising a table of posts in which each has the id of the one that it answers."""

import re

from tdn_ray.sources.detect.sample import Sample
from tdn_ray.sources.formats.sql import query_text
from tdn_ray.sources.values import names as words

_KIND_PREFIX = r"^[a-z]\d_"  # as Reddit puts t1_ before a comment's id


def query_for_posts(sample: Sample, time: tuple[int, ...], given_sql: str | None) -> str | None:
    """Return the query that joins each post's author to its parent's, if the table is such.

    If the table is itself the result of `given_sql`, the new query builds on that one.
    """
    link = _link(sample)
    if not link:
        return None
    parent, own_id = link
    authors = [
        column
        for column, name in enumerate(sample.names)
        if words.may_name_nodes(name) and not words.influence_rank(name) and column not in link
    ]
    if not authors:
        return None
    author = _identifier(sample, authors[0])
    wanted = f"post.{_identifier(sample, parent)}"
    if any(re.match(_KIND_PREFIX, value) for value in sample.values(parent)):
        wanted = f"post.{_identifier(sample, parent)}[4:]"
    selected = [f"parent.{author} AS source", f"post.{author} AS target"]
    selected += [f"post.{_identifier(sample, column)}" for column in time]
    select = f"SELECT {', '.join(selected)}"
    condition = f"parent.{_identifier(sample, own_id)} = {wanted}"
    if given_sql:
        posts = query_text(given_sql).strip().removesuffix(";")
        return f"WITH post AS ({posts}) {select} FROM post JOIN post parent ON {condition}"
    query = f"{select} FROM input post JOIN input parent ON {condition}"
    return query if time else f"{query} ORDER BY post.rowid"


def _link(sample: Sample) -> tuple[int, int] | None:
    """Find a column that is named for a parent, and the column of ids that its values are from."""
    ids = [column for column in range(len(sample.names)) if sample.says("id", column)]
    for parent, name in enumerate(sample.names):
        if not words.names_a_parent(name):
            continue
        wanted = {re.sub(_KIND_PREFIX, "", value) for value in sample.values(parent)}
        for column in ids:
            values = sample.values(column)
            is_unique = len(set(values)) == len(sample.rows)
            is_linked = wanted & set(values) or (
                sample.says("id", parent) and column in sample.named("id")
            )
            if column != parent and is_unique and is_linked:
                return parent, column
    return None


def _identifier(sample: Sample, column: int) -> str:
    """Return a column as SQL names it. After a table's name, even a keyword needs no quotes."""
    name = sample.names[column]
    if re.fullmatch(r"[A-Za-z_][\w.]*", name, re.ASCII):
        return name
    return '"' + name.replace('"', '""') + '"'

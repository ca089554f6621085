"""What column names and sampled values look like."""

import re
from collections.abc import Iterable

from tdn_ray.model.interactions import LEAST_EPOCH_SECONDS
from tdn_ray.sources.values.dates import CLOCK_ONLY, looks_like_date

# Earlier names win, where a table has several.
_NAMES = {
    "source": "source src from u influencer sender fromnode sourcenode node1 origin head i",
    "target": "target dst to v influenced receiver recipient dest destination tgt trg tonode "
    "targetnode node2 tail j",
    "time": "timestamp datetime ts time date t unixtime unixts epoch createdat created eventtime "
    "sentat when day step",
    "calendar": "date year month day",
    "id": "id idx edgeid key",
    "user": "user userid username customer reviewer",
    "item": "item movie product book song track artist business venue place loc location poi",
    "lifetime": "lifetime life ttl",
    "other": "weight w rating score count amount value sign type kind label index unnamed0",
}
_SOURCE_WORDS = {"source", "src", "from", "sender"}
_TARGET_WORDS = {"target", "dst", "dest", "destination", "tgt", "to", "receiver", "recipient"}
_TIME_WORDS = {"date", "time", "valid", "year", "day", "ts"}
# What a word anywhere in a name says of its column.
_WORDS = {
    "time": "time timestamp datetime date ts epoch unix unixtime utc created posted sent at when",
    "id": "id ids uuid guid key",
    "serial": "hash nonce index idx number num block",
    "amount": "weight rating score count amount value price gas fee size bytes rssi",
}
_NODE_WORDS = "user vertex node person actor author member account participant character id name"
_NO_IDS = r"(?:un|pre|in)?(?:[lprs]?aid|bid|kid|mid|grid|valid|covid|android|hybrid|liquid|rapid)s?"
_SUFFIX = re.compile("(?:id|name|user|userid|utc|ms|us|ns)$")
_MISSING = {"", "nan", "na", "n/a", "nat", "null", "none", "inf", "-inf", "#n/a", "-", "?"}
NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"


def columns_named(role: str, names: Iterable[str]) -> list[int]:
    """The columns whose names are usual for a role, the most usual first."""
    usual, ranked = _NAMES[role].split(), []
    for column, name in enumerate(names):
        plain = re.sub("[^a-z0-9]", "", name.lower())
        stem = _SUFFIX.sub("", plain)
        if plain in usual:
            ranked.append((0, usual.index(plain), plain, column))
        elif stem in usual and len(stem) > 1:
            # By suffix, so that `source_id` goes with `target_id` and not with `target_name`.
            ranked.append((1, usual.index(stem), plain, column))
    return [column for *_, column in sorted(ranked)]


def words_in(name: str) -> list[str]:
    return [word.lower() for word in re.findall("IDs|[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def says(kind: str, name: str) -> bool:
    """The last word that tells a kind decides: `block_time` is a time, and `date_id` is an id."""
    return kinds_in(name)[-1:] == [kind]


def kinds_in(name: str) -> list[str]:
    words = words_in(name)
    words = ["id" if re.search("ids?$", x) and not re.fullmatch(_NO_IDS, x) else x for x in words]
    return [kind for word in words for kind in _WORDS if word in _WORDS[kind].split()]


def numbered_ends(names: list[str]) -> tuple[int, int] | None:
    """Such as `Vertex 1` and `Vertex 2`, or `user_a` and `user_b`."""
    plain = [re.sub("[^a-z0-9]", "", name.lower()) for name in names]
    stems = (
        (word + one, word + other) for word in _NODE_WORDS.split() for one, other in ("12", "ab")
    )
    pairs = [(plain.index(x), plain.index(y)) for x, y in stems if x in plain and y in plain]
    return pairs[0] if len(pairs) == 1 else None


def ends_by_words(names: list[str]) -> tuple[int, int] | None:
    """The source's and the target's columns, if just two names differ by such words: `src_ip`."""
    sources, targets, rests = [], [], set()
    for column, name in enumerate(names):
        words = set(words_in(name))
        if not words & _TIME_WORDS and not re.search(r"[^\w .-]", name):
            sources += [column] if words & _SOURCE_WORDS else []
            targets += [column] if words & _TARGET_WORDS else []
            if column in sources + targets:
                rests.add(frozenset(words - _SOURCE_WORDS - _TARGET_WORDS))
    is_clear = len(sources) == len(targets) == len(rests) == 1 and sources != targets
    return (sources[0], targets[0]) if is_clear else None


def is_number(text: str) -> bool:
    return bool(re.fullmatch(NUMBER, text, re.ASCII))


def is_clock(text: str) -> bool:
    return bool(re.fullmatch(CLOCK_ONLY, text))


def is_compact_date(text: str) -> bool:
    return bool(re.fullmatch(r"(?:19|20)\d\d[01]\d[0-3]\d(?:\d\d)?", text))


def is_time(text: str) -> bool:
    return is_number(text) or looks_like_date(text)


def is_moment(text: str) -> bool:
    """Whether it is a date, or a number large enough to count from 1970."""
    return looks_like_date(text) or (is_number(text) and as_number(text) >= LEAST_EPOCH_SECONDS)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def as_number(text: str) -> float:
    return float(text.replace(",", "."))


def mostly(verdicts: Iterable[bool]) -> bool:
    """A few bad rows must not change what a column is taken for."""
    verdicts = list(verdicts)
    return any(verdicts) and 2 * sum(verdicts) >= len(verdicts)

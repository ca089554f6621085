"""What the names of columns say about them."""

import re
from collections.abc import Iterable

# Earlier names win, where a table has several.
_NAMES = {
    "source": "source src from u influencer sender fromnode sourcenode node1 origin head i",
    "target": "target dst to v influenced receiver recipient dest destination tgt trg tonode "
    "targetnode node2 tail j",
    "time": "timestamp datetime ts time date t unixtime unixts epoch createdat created eventtime "
    "sentat when day step",
    "calendar": "date year month day",
    "zone": "timezone tz zone utcoffset tzoffset offset",
    "id": "id idx edgeid key",
    "user": "user userid username customer reviewer",
    "item": "item movie product book song track artist business venue place loc location poi",
    "lifetime": "lifetime life ttl",
    "count": "weight count weights counts w n cnt freq frequency multiplicity interactions",
    "sign": "rating sign weight trust vote sentiment polarity linksentiment valence",
    "other": "weight w rating score count amount value sign type kind label index unnamed0 "
    "indexlevel0 expiry chance",
}
_SOURCE_WORDS = {"source", "src", "from", "sender"}
_TARGET_WORDS = {"target", "dst", "dest", "destination", "tgt", "to", "receiver", "recipient"}
_TIME_WORDS = {"date", "time", "valid", "year", "day", "ts"}
# What a word anywhere in a name says of its column.
_WORDS = {
    "time": "time timestamp datetime date ts epoch unix unixtime utc created posted sent at when",
    "id": "id ids uuid guid key",
    "serial": "hash nonce index idx number num block",
    "amount": "weight rating score count amount value price gas fee size bytes rssi duration",
}
_NODE_WORDS = "user vertex node person actor author member account participant character id name"
_PERSON_WORDS = {"user", "username", "author", "account", "person", "owner", "mentions", "handle"}
_POST_WORDS = {"text", "body", "message", "content", "tweet", "comment", "uri"}
_NO_IDS = r"(?:un|pre|in)?(?:[lprs]?aid|bid|kid|mid|grid|valid|covid|android|hybrid|liquid|rapid)s?"
_SUFFIX = re.compile("(?:id|name|user|userid|utc|ms|us|ns)$")
# Who has the influence, and who responds.
_ROLE_PAIRS = (
    "caller:callee caller:called payer:payee winner:loser infector:infectee infector:infected "
    "mentor:mentee inviter:invitee parent:child leader:follower followee:follower "
    "followed:follower following:follower cited:citing ratee:rater asker:answerer "
    "retweeted:retweeter"
)
_PAIRS = [tuple(pair.split(":")) for pair in _ROLE_PAIRS.split()]
_INFLUENCERS = {first for first, _ in _PAIRS}
_INFLUENCERS |= {"original", "orig", "op", "reposted", "replied", "quoted", "forwarded", "liked"}
_RESPONDERS = {second for _, second in _PAIRS}
_RESPONDERS |= {"reposter", "replier", "reply", "responder", "commenter", "reviewer", "liker"}
_RESPONDERS |= {"quoter", "sharer", "voter", "fan", "subscriber"}


def columns_named(role: str, names: Iterable[str]) -> list[int]:
    """Return the columns whose names are usual for a role, the most usual first."""
    usual = _NAMES[role].split()
    ranked = []
    for column, name in enumerate(names):
        plain = _plain(name)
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
    """Whether a name's last telling word is of this kind: `block_time` is a time."""
    return kinds_in(name)[-1:] == [kind]


def kinds_in(name: str) -> list[str]:
    """Return what each telling word of a name says: time, id, serial or amount."""
    words = ["id" if _is_an_id(word) else word for word in words_in(name)]
    return [kind for word in words for kind in _WORDS if word in _WORDS[kind].split()]


def event_words(name: str) -> set[str]:
    """Return the words that say whose time a column has, such as `admission`."""
    return set(words_in(name)) - {*_WORDS["time"].split(), "of", "day", "clock", "hour", "local"}


def influence_rank(name: str) -> int:
    """Return 1 for a name such as `parent_author`, -1 for one such as `retweeter`, or else 0."""
    words = set(words_in(name))
    if words & _INFLUENCERS or "replyto" in _plain(name):
        return 1
    return -1 if words & _RESPONDERS else 0


def may_name_nodes(name: str) -> bool:
    telling = _PERSON_WORDS | _SOURCE_WORDS | _TARGET_WORDS
    return bool(set(words_in(name)) & telling or influence_rank(name))


def names_a_post(name: str) -> bool:
    """Whether the column has what was written or linked to, and not who was answered."""
    return any(word in _POST_WORDS for word in words_in(name)[-1:])


def names_a_parent(name: str) -> bool:
    """Whether the column may have the id of the post that a post answers."""
    return bool(re.search("parent|replyto", _plain(name)))


def kind_of_id(name: str) -> str | None:
    """Return what is in a name's brackets, as in Neo4j's `:START_ID(Person)`."""
    found = re.search(r"(?i)id ?\((.+)\)$", name)
    return found[1] if found else None


def numbered_ends(names: list[str]) -> tuple[int, int] | None:
    """Find columns such as `Vertex 1` and `Vertex 2`, or `user_a` and `user_b`."""
    pairs = [(word + x, word + y) for word in _NODE_WORDS.split() for x, y in ("12", "ab")]
    return _only_pair([_plain(name) for name in names], pairs)


def paired_ends(names: list[str]) -> tuple[int, int] | None:
    """Find columns such as `caller` and `callee`, in the table's order."""
    stems = [_SUFFIX.sub("", _plain(name)) for name in names]
    pair = _only_pair(stems, _PAIRS)
    return (min(pair), max(pair)) if pair else None


def ends_by_words(names: list[str]) -> tuple[int, int] | None:
    """Find the source and the target, if just two names differ by such words: `src_ip`."""
    sources = []
    targets = []
    rests = set()
    for column, name in enumerate(names):
        words = set(words_in(name))
        if words & _TIME_WORDS or re.search(r"[^\w .-]", name):
            continue
        if words & _SOURCE_WORDS:
            sources.append(column)
        if words & _TARGET_WORDS:
            targets.append(column)
        if column in sources + targets:
            rests.add(frozenset(words - _SOURCE_WORDS - _TARGET_WORDS))
    is_clear = len(sources) == len(targets) == len(rests) == 1 and sources != targets
    return (sources[0], targets[0]) if is_clear else None


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())


def _is_an_id(word: str) -> bool:
    return bool(re.search("ids?$", word)) and not re.fullmatch(_NO_IDS, word)


def _only_pair(names: list[str], pairs: Iterable[tuple[str, ...]]) -> tuple[int, int] | None:
    found = [(names.index(x), names.index(y)) for x, y in pairs if x in names and y in names]
    return found[0] if len(found) == 1 else None

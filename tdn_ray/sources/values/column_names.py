"""What the names of columns say about them.

A whole name may be usual for a *role*, as `src` is for the source. A single word in a name may say
what *kind* of value the column has: a time, an id, a serial number or an amount. The *ends* are the
columns of the source and the target.
"""

import re
from collections.abc import Iterable

# The usual names for each role, as `_plain` spells them. Earlier names win, where a table has
# several. "calendar" is a part of a date, "sign" is a rating that may be negative, and "other" is
# any column that is neither an end nor the time.
_USUAL_NAMES = {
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
# Beside one of these, `from` or `to` is about a span of time, and not about an end.
_TIME_WORDS = {"date", "time", "valid", "year", "day", "ts"}
# The words that, anywhere in a name, say what kind of value its column has.
_WORDS_OF_KIND = {
    "time": "time timestamp datetime date ts epoch unix unixtime utc created posted sent at when",
    "id": "id ids uuid guid key",
    "serial": "hash nonce index idx number num block",
    "amount": "weight rating score count amount value price gas fee size bytes rssi duration",
}
# Followed by 1 and 2, or by a and b, one of these names the two ends.
_NODE_WORDS = "user vertex node person actor author member account participant character id name"
_PERSON_WORDS = {"user", "username", "author", "account", "person", "owner", "mentions", "handle"}
_POST_WORDS = {"text", "body", "message", "content", "tweet", "comment", "uri"}
# Words that end in "id" only by chance.
_NO_IDS = r"(?:un|pre|in)?(?:[lprs]?aid|bid|kid|mid|grid|valid|covid|android|hybrid|liquid|rapid)s?"
# Endings that leave a name's role as it is: `sourceid` is a source, and `timems` a time.
_SUFFIX = re.compile("(?:id|name|user|userid|utc|ms|us|ns)$")
# The two sides of an interaction: first who has the influence, and then who responds.
_SIDES = (
    "caller:callee caller:called payer:payee winner:loser infector:infectee infector:infected "
    "mentor:mentee inviter:invitee parent:child leader:follower followee:follower "
    "followed:follower following:follower cited:citing ratee:rater asker:answerer "
    "retweeted:retweeter"
)
_PAIRS = [tuple(pair.split(":")) for pair in _SIDES.split()]
_INFLUENCERS = {first for first, _ in _PAIRS}
_INFLUENCERS |= {"original", "orig", "op", "reposted", "replied", "quoted", "forwarded", "liked"}
_RESPONDERS = {second for _, second in _PAIRS}
_RESPONDERS |= {"reposter", "replier", "reply", "responder", "commenter", "reviewer", "liker"}
_RESPONDERS |= {"quoter", "sharer", "voter", "fan", "subscriber"}


def columns_named(role: str, names: Iterable[str]) -> list[int]:
    """Return the columns whose names are usual for a role, the most usual first.

    Names that are usual only without a suffix, such as `source_id`, come after the others.
    """
    usual = _USUAL_NAMES[role].split()
    sort_keys = {}  # by column
    for column, name in enumerate(names):
        plain = _plain(name)
        stem = _SUFFIX.sub("", plain)
        if plain in usual:
            sort_keys[column] = (0, usual.index(plain), plain)
        elif stem in usual and len(stem) > 1:  # one letter is too little: `uid` is no `u`
            # Ties go by suffix, so that `source_id` goes with `target_id` and not `target_name`.
            sort_keys[column] = (1, usual.index(stem), plain)
    return sorted(sort_keys, key=lambda column: sort_keys[column])


def words_in(name: str) -> list[str]:
    """Split a name such as `userIDs` or `created_at` into its words, in lower case."""
    return [word.lower() for word in re.findall("IDs|[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def kind_named(name: str) -> str | None:
    """Return the kind of value that a name suggests, or None. The last telling word decides.

    So `block_time` is a time, although `block` alone is a serial number.
    """
    kinds = kinds_in(name)
    return kinds[-1] if kinds else None


def kinds_in(name: str) -> list[str]:
    """Return the kind of each word in a name that has one: time, id, serial or amount."""
    kinds = []
    for word in words_in(name):
        if _is_an_id(word):
            kinds.append("id")
        else:
            kinds += [kind for kind, words in _WORDS_OF_KIND.items() if word in words.split()]
    return kinds


def event_words(name: str) -> set[str]:
    """Return the words of a time's name that say which event it is of, such as `admission`."""
    about_any_time = {*_WORDS_OF_KIND["time"].split(), "of", "day", "clock", "hour", "local"}
    return set(words_in(name)) - about_any_time


def influence_rank(name: str) -> int:
    """Return which side of an interaction a name suggests, so that the influencer ranks higher.

    That is 1 for the influencer, as in `parent_author`, -1 for the one who responds, as in
    `retweeter`, and 0 for neither.
    """
    words = set(words_in(name))
    if words & _INFLUENCERS or "replyto" in _plain(name):
        return 1
    return -1 if words & _RESPONDERS else 0


def may_name_nodes(name: str) -> bool:
    """Return whether a name speaks of people, of an end, or of a side of an interaction."""
    telling = _PERSON_WORDS | _SOURCE_WORDS | _TARGET_WORDS
    return bool(set(words_in(name)) & telling or influence_rank(name))


def names_a_post(name: str) -> bool:
    """Return whether a name is for a post's content or link, as `reply_text` is."""
    words = words_in(name)
    return bool(words) and words[-1] in _POST_WORDS


def names_a_parent(name: str) -> bool:
    """Return whether the column may have the id of the post that a post answers."""
    return bool(re.search("parent|replyto", _plain(name)))


def kind_of_id(name: str) -> str | None:
    """Return the type of node that a name states, as Neo4j's `:START_ID(Person)` does, or None."""
    found = re.search(r"(?i)id ?\((.+)\)$", name)
    return found[1] if found else None


def numbered_ends(names: list[str]) -> tuple[int, int] | None:
    """Find columns such as `Vertex 1` and `Vertex 2`, or `user_a` and `user_b`."""
    pairs = []
    for word in _NODE_WORDS.split():
        pairs.append((f"{word}1", f"{word}2"))
        pairs.append((f"{word}a", f"{word}b"))
    return _only_pair([_plain(name) for name in names], pairs)


def paired_ends(names: list[str]) -> tuple[int, int] | None:
    """Find columns such as `caller` and `callee`, in the table's order."""
    stems = [_SUFFIX.sub("", _plain(name)) for name in names]
    pair = _only_pair(stems, _PAIRS)
    return (min(pair), max(pair)) if pair else None


def ends_by_words(names: list[str]) -> tuple[int, int] | None:
    """Find the only source and target whose names are otherwise alike: `src_ip` and `dst_ip`."""
    sources = []
    targets = []
    remainders = set()  # what is left of those names without the words for the ends
    for column, name in enumerate(names):
        words = set(words_in(name))
        has_odd_characters = re.search(r"[^\w .-]", name)
        if has_odd_characters:  # such a text is likelier to be a value than a column's name
            continue
        if words & _TIME_WORDS:  # `valid_from` is no source
            continue
        if words & _SOURCE_WORDS:
            sources.append(column)
        if words & _TARGET_WORDS:
            targets.append(column)
        if column in sources or column in targets:
            remainders.add(frozenset(words - _SOURCE_WORDS - _TARGET_WORDS))
    has_one_of_each = len(sources) == 1 and len(targets) == 1 and sources != targets
    if has_one_of_each and len(remainders) == 1:
        return sources[0], targets[0]
    return None


def _plain(name: str) -> str:
    """Return a name in lower case, with only its letters and digits."""
    return re.sub("[^a-z0-9]", "", name.lower())


def _is_an_id(word: str) -> bool:
    return bool(re.search("ids?$", word)) and not re.fullmatch(_NO_IDS, word)


def _only_pair(names: list[str], pairs: Iterable[tuple[str, ...]]) -> tuple[int, int] | None:
    """Return the columns of a pair of names, if exactly one of the `pairs` is among the names."""
    found = [
        (names.index(first), names.index(second))
        for first, second in pairs
        if first in names and second in names
    ]
    return found[0] if len(found) == 1 else None

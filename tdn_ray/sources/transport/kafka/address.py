"""Where a topic is, and the properties with which librdkafka is to reach it."""

import re
from pathlib import Path
from typing import NamedTuple

from tdn_ray.system.notices import InputError, SettingsError, log

SCHEME = "kafka://"

_URL = re.compile(r"kafka://(?P<brokers>[\w.:,\[\]-]+)/(?P<topic>[A-Za-z0-9._-]+)/?", re.IGNORECASE)
_PROPERTY = re.compile(r"(?P<name>[a-z][a-z0-9._]*)\s*=\s*(?P<value>.*)")
_SECRET_NAME = re.compile(r"password|secret|passphrase|token|jaas|oauthbearer\.config|key\.pem")

# A user's file may change these.
_DEFAULTS = {
    "group.id": "tdn-ray",
    "client.id": "tdn-ray",
    # A partition that is read again must not wait long behind a fetch for the quiet ones.
    "fetch.wait.max.ms": "50",
    # librdkafka's own queue is kept short, and is filled again soon after it was full.
    "queued.max.messages.kbytes": "4096",
    "queued.min.messages": "20000",
    "fetch.queue.backoff.ms": "10",
    "reconnect.backoff.max.ms": "2000",
}
# Counting every message once rests on these.
_FIXED = {
    "isolation.level": "read_committed",
    "enable.auto.commit": "false",
    "enable.auto.offset.store": "false",
    "enable.partition.eof": "true",
    "auto.offset.reset": "error",
    "allow.auto.create.topics": "false",
}
_BROKER_PROPERTIES = ("bootstrap.servers", "metadata.broker.list")


class TopicAddress(NamedTuple):
    brokers: str  # with commas between them
    topic: str

    def __str__(self) -> str:
        return f"{SCHEME}{self.brokers}/{self.topic}"


class ClientProperties:
    """librdkafka's properties for one topic. Some may be secret, so it has no useful `repr`."""

    def __init__(self, address: TopicAddress, file: Path | None) -> None:
        given = _properties_in(file) if file else {}
        fixed = _FIXED | {"bootstrap.servers": address.brokers}
        overruled = [name for name in _FIXED if given.get(name, _FIXED[name]) != _FIXED[name]]
        overruled += [name for name in _BROKER_PROPERTIES if given.pop(name, None)]
        if overruled:
            log.info(f"tdn-ray sets {', '.join(overruled)} itself, whatever {file} says.")
        self.values = _DEFAULTS | given | fixed
        self._secrets = [value for name, value in given.items() if _SECRET_NAME.search(name)]

    def without_secrets(self, text: str) -> str:
        """Return a message of librdkafka's, less any secret that it quotes."""
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***")
        return text


def is_topic(data: object) -> bool:
    return isinstance(data, str) and data.lower().startswith(SCHEME)


def topic_address(url: str) -> TopicAddress:
    """Parse `kafka://HOST:PORT/TOPIC`. No error quotes the text, which may hold a password."""
    found = _URL.fullmatch(url)
    if found:
        return TopicAddress(found["brokers"], found["topic"])
    raise SettingsError(
        "Write a topic as kafka://HOST:PORT/TOPIC, with commas between several brokers. Put any "
        "user, password or other property in a file, and give that as --kafka-config."
    )


def _properties_in(file: Path) -> dict[str, str]:
    """Read lines of NAME=VALUE. An error never quotes a line."""
    try:
        lines = file.read_text("utf-8-sig").splitlines()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check --kafka-config.") from None
    except UnicodeError:
        raise InputError(f"{file} is not text in UTF-8. Save it as that.") from None
    properties = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith(("#", "!")):
            continue
        found = _PROPERTY.fullmatch(line)
        if not found:
            raise InputError(
                f"{file}, line {number}: this is no property. Write it as NAME=VALUE, such as "
                "security.protocol=SASL_SSL."
            )
        properties[found["name"]] = found["value"]
    return properties

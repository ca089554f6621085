"""Reads mail addresses as a mail's header has them: `"Lind, Bex" <bex@x.org>, cyd@x.org`."""

import re

# Every text that has more to it than one bare address matches this.
MAY_HAVE_ADDRESSES = r"<[^<>]+@[^<>]+>|[^\s,;]@.*[,;]"
_ADDRESS = r'[^\s<>,;"()@]+@[^\s<>,;"()@]+'
# A name in quotes, or a remark in round brackets. Either may have a comma that parts no addresses.
_NAMES_AND_REMARKS = re.compile(r'"(?:[^"\\]|\\.)*"|\([^()]*\)')
_MAILBOX = re.compile(rf"[^<>]*<(?P<bracketed>{_ADDRESS})>|(?P<bare>{_ADDRESS})")


def addresses_in(text: str) -> list[str] | None:
    """Return the addresses without their owners' names, or None if the text is something else."""
    addresses = []
    # A name may have a comma and no quotes, as in `Lind, Bex <bex@x.org>`. Such a name takes up
    # several items, the last of which must have an address in angle brackets.
    is_in_name = False  # whether such a name has begun, and its address is still to come
    for item in re.split("[,;]", _NAMES_AND_REMARKS.sub(" ", text)):
        stripped = item.strip()
        if not stripped:
            continue
        mailbox = _MAILBOX.fullmatch(stripped)
        if mailbox and mailbox["bracketed"]:
            addresses.append(mailbox["bracketed"])
            is_in_name = False
        elif mailbox and not is_in_name:
            addresses.append(mailbox["bare"])
        elif "@" in item:  # a malformed address, or a bare one straight after a name
            return None
        else:
            is_in_name = True
    if is_in_name or not addresses:
        return None
    return addresses

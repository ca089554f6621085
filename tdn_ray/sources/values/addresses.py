"""Mail addresses as a header has them: `"Lind, Bex" <bex@x.org>, cyd@x.org`."""

import re

# Every text that has more to it than one bare address matches this.
MAY_HAVE_ADDRESSES = r"<[^<>]+@[^<>]+>|[^\s,;]@.*[,;]"
_ADDRESS = r'[^\s<>,;"()@]+@[^\s<>,;"()@]+'
_NAMES_AND_REMARKS = re.compile(r'"(?:[^"\\]|\\.)*"|\([^()]*\)')
_MAILBOX = re.compile(rf"[^<>]*<({_ADDRESS})>|({_ADDRESS})")


def addresses_in(text: str) -> list[str] | None:
    """Return the addresses without their owners' names, or None if the text is something else."""
    addresses = []
    is_in_name = False  # which may have a comma, and no quotes
    for item in re.split("[,;]", _NAMES_AND_REMARKS.sub(" ", text)):
        mailbox = _MAILBOX.fullmatch(item.strip())
        if mailbox and (mailbox[1] or not is_in_name):
            addresses.append(mailbox[1] or mailbox[2])
            is_in_name = False
        elif "@" in item:
            return None
        elif item.strip():
            is_in_name = True
    return None if is_in_name else addresses or None

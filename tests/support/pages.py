"""What a page has been told, and what it shows in a browser."""

import json
import re
from pathlib import Path

from support.command import wait_until


def data_in(page):
    text = Path(page).read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])


AWKWARD_NAMES = [
    "https://mastodon.social/users/alice",
    "https://mastodon.social/users/bob",
    "BBCBreakingNews",
    "BBCBreakingSport",
    "x" * 90 + "A" + "y" * 90,
    "x" * 90 + "B" + "y" * 90,
    "\u0639\u0644\u06cc\u200c\u0631\u0636\u0627",  # Persian, with a zero-width non-joiner
    "\u5c71\u7530\u3000\u592a\u90ce",  # Japanese, with a full-width space
    "\U0001f469\u200d\U0001f469\u200d\U0001f467" * 30,  # joined emoji
    "a\x1b\u202eb",
]
# As a page shows them in full.
AWKWARD_NAMES_SHOWN = [*AWKWARD_NAMES[:-1], "a\\x1b\\u202eb"]


class Page:
    """A page in a browser, as a reader sees and uses it."""

    def __init__(self, browser, url, width=1280, height=900):
        self.browser = browser
        self.turn_to(width, height)
        browser.get(url)

    def turn_to(self, width, height):
        is_phone = min(width, height) < 500
        metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": is_phone}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        self.browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": is_phone})

    def run(self, script, *arguments):
        return self.browser.execute_script(script, *arguments)

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.run(script, selector)

    def text(self, selector):
        return "".join(self.texts(selector))

    def wait_for(self, selector, words):
        wait_until(lambda: words in self.text(selector), seconds=60)

    def box(self, selector):
        """Return where an element is on the screen."""
        script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
        return self.run(script, selector)

    def point_in(self, selector, share):
        """Scroll to an element, and return the point that is this share of the way across it."""
        self.run("document.querySelector(arguments[0]).scrollIntoView({block: 'center'})", selector)
        box = self.box(selector)
        return {"x": box["left"] + share * box["width"], "y": box["top"] + box["height"] / 2}

    def touch(self, *points):
        """Put a finger on the first point, move it through the others, and lift it."""
        for number, point in enumerate(points):
            kind = "touchMove" if number else "touchStart"
            self._send("Touch", type=kind, touchPoints=[point])
        self._send("Touch", type="touchEnd", touchPoints=[])

    def hover(self, point):
        self._send("Mouse", type="mouseMoved", **point)

    def drag(self, start, end):
        """Drag the mouse. From a point to itself, that is a click."""
        self.hover(start)
        self._send("Mouse", type="mousePressed", button="left", clickCount=1, **start)
        self._send("Mouse", type="mouseMoved", button="left", buttons=1, **end)
        self._send("Mouse", type="mouseReleased", button="left", clickCount=1, **end)

    def assert_fits(self, width):
        assert self.run("return document.documentElement.scrollWidth") <= width

    def assert_names_can_be_told_and_read(self, selector):
        """Check the elements that show `AWKWARD_NAMES`, using only the keyboard."""
        short = self.texts(selector)
        assert len(set(short)) == len(AWKWARD_NAMES)
        family = AWKWARD_NAMES[8][:5]
        [emoji] = [name for name in short if family in name]
        assert emoji.replace(family, "") == "\u2026"
        for name in self.browser.find_elements("css selector", f"{selector}[role=button]"):
            name.send_keys("\ue007")  # Enter
        assert sorted(self.texts(selector)) == sorted(AWKWARD_NAMES_SHOWN)

    def _send(self, device, **event):
        self.browser.execute_cdp_cmd(f"Input.dispatch{device}Event", event)

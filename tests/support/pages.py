"""What a page has been told."""

import json
import re
from pathlib import Path


def data_in(page):
    text = Path(page).read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])

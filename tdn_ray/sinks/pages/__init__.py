"""The HTML pages: the report, and that of a live run. Users' text reaches them only as JSON."""

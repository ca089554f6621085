"""Calling one of our functions in a new process.

That is not done through `multiprocessing`, whose children would import the user's script again.
"""

import sys
from collections.abc import Callable

# The child leaves Ctrl-C to its parent, and imports from where its parent does.
_PROGRAM = """
import importlib, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
module, name, argument, *sys.path[:] = sys.argv[1:]
getattr(importlib.import_module(module), name)(argument)
"""


def python_calling(function: Callable[[str], None], argument: str) -> list[str]:
    """Return the command line of a Python that calls `function(argument)`."""
    arguments = [function.__module__, function.__name__, argument, *map(str, sys.path)]
    return [sys.executable, "-P", "-c", _PROGRAM, *arguments]

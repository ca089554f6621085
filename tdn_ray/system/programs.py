"""Calling one of our functions in a new process.

That is not done through `multiprocessing`, whose children would import the user's script again.
"""

import sys
from collections.abc import Callable

# The child ignores Ctrl-C, which its parent handles. The last arguments are the parent's
# `sys.path`, which the child takes as its own, so that both import the same code.
_PROGRAM = """
import importlib, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
module, name, argument, *sys.path[:] = sys.argv[1:]
getattr(importlib.import_module(module), name)(argument)
"""


def python_calling(function: Callable[[str], None], argument: str) -> list[str]:
    """Return the command line of a Python that calls `function(argument)`."""
    arguments = [function.__module__, function.__name__, argument, *map(str, sys.path)]
    # -P keeps the working folder off the path, where a user's file could shadow a standard module.
    return [sys.executable, "-P", "-c", _PROGRAM, *arguments]

"""The user's own functions: an objective, which values seeds, or an algorithm, which picks them."""

import pickle
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from types import ModuleType, TracebackType
from typing import Any, Self

from tdn_ray.system.folders import with_home
from tdn_ray.system.notices import FunctionError, SettingsError, counted
from tdn_ray.system.signals import is_main_thread
from tdn_ray.system.user_code import module_in_file, module_named, pickled_by_value

_PACKAGE_FOLDER = Path(__file__).parents[1]


class OwnFunction:
    """A user's function, whose errors become a `FunctionError` with the user's own traceback.

    As text it is its name with "()", which is all that a checkpoint holds. A pickle has its code.

    Attributes:
        file: the file in which an option said to find it, if any.
    """

    file: Path | None = None

    def __init__(
        self, name: str, function: Callable[..., Any] | None = None, pickled: bytes | None = None
    ) -> None:
        """Wrap a `function`, or its `pickled` form. With neither, it is only a name."""
        self.name = name
        self._function = function
        self._pickled = pickled

    @classmethod
    def stored_as(cls, text: str) -> Self:
        """Return the function that a checkpoint names. Nothing is imported, so it cannot be run."""
        return cls(text.removesuffix("()"))

    @property
    def has_code(self) -> bool:
        return self._function is not None or self._pickled is not None

    def __str__(self) -> str:
        return f"{self.name}()"

    def __call__(self, *arguments: Any) -> Any:
        if self._function is None:
            self._function = self._unpickled()
        try:
            with _printing_to_standard_error():
                return self._function(*arguments)
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:  # an exit would be taken for the loss of an actor
            heading = f"Your function {self} raised an error, on {_described(*arguments)}."
            raise _failure(heading, error) from error

    def __reduce__(self) -> tuple[Any, ...]:
        if self._pickled is None and self._function is not None:
            try:
                self._pickled = pickled_by_value(self._function)
            except Exception as error:
                raise FunctionError(
                    f"Your function {self} cannot be sent to another process: {error}. Have it "
                    "open files and connections itself, when it is first called."
                ) from error
        return OwnFunction, (self.name, None, self._pickled)

    def _unpickled(self) -> Callable[..., Any]:
        assert self._pickled is not None
        lacking = f"A worker cannot load your function {self}. Install what it imports there too."
        with reporting_errors(lacking):
            return pickle.loads(self._pickled)


def names_a_function(value: object) -> bool:
    """Whether an option's value is a function, or text that says where to find one."""
    return callable(value) or (isinstance(value, str) and ":" in value)


def own_function(value: object, option: str) -> OwnFunction:
    """Return the function that an option gives: itself, or as FILE.py:NAME or MODULE:NAME."""
    if isinstance(value, OwnFunction):
        return value
    if not names_a_function(value):
        raise SettingsError(
            f"{option} takes FILE.py:NAME or MODULE:NAME, such as mine.py:score, not {value!r}. "
            "In Python it also takes the function itself."
        )
    if callable(value):
        return OwnFunction(_name_of(value), value)
    return _found(str(value), option)


@contextmanager
def reporting_errors(heading: str) -> Iterator[None]:
    """Turn an error in a user's code into a `FunctionError` that begins with this sentence."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        raise _failure(heading, error) from error


def _described(graph: Any, seeds_or_k: Any) -> str:
    """Say what a function was given, so that its failure can be looked into."""
    rest = f"k = {seeds_or_k}"
    if isinstance(seeds_or_k, frozenset):
        rest = f"the seeds {sorted(seeds_or_k, key=repr)!r:.200}"
    return f"a graph of {counted(graph.number_of_edges(), 'edge')} and {rest}"


def _found(text: str, option: str) -> OwnFunction:
    place, _, name = text.rpartition(":")
    with _printing_to_standard_error():
        module = _module_at(place, option)
    function = getattr(module, name, None)
    if not callable(function):
        raise SettingsError(f"{place} has no function {name!r}. Check the name in {option}.")
    found = OwnFunction(_name_of(function), function)
    if file := getattr(module, "__file__", None):
        found.file = Path(file)
    return found


def _printing_to_standard_error() -> AbstractContextManager[object]:
    """Keep what a user's code prints out of the answers, which may be on standard output."""
    if not is_main_thread():  # two threads that replace `sys.stdout` may fail to put it back
        return nullcontext()
    return redirect_stdout(sys.stderr)


def _module_at(place: str, option: str) -> ModuleType:
    heading = f"Loading {place} raised an error."
    if place.endswith(".py") or "/" in place:
        path = with_home(place)
        if not path.is_file():
            raise SettingsError(f"There is no file {place}. Check the path in {option}.")
        with reporting_errors(heading):
            return module_in_file(path)
    with reporting_errors(heading):
        try:
            return module_named(place)
        except ModuleNotFoundError as error:
            if not f"{place}.".startswith(f"{error.name}."):  # the module itself imports that
                raise
    raise SettingsError(f"There is no module {place}. Install it, or give {option} FILE.py:NAME.")


def _name_of(function: Callable[..., Any]) -> str:
    if isinstance(function, partial):
        return _name_of(function.func)
    return getattr(function, "__name__", type(function).__name__)


def _failure(heading: str, error: BaseException) -> FunctionError:
    """Return an error whose message has the traceback, so that it survives a trip from an actor."""
    lines = traceback.format_exception(type(error), error, _from_users_code(error.__traceback__))
    return FunctionError(f"{heading}\n{''.join(lines).rstrip()}")


def _from_users_code(frames: TracebackType | None) -> TracebackType | None:
    """Return a traceback without our own frames at its start."""
    while frames and Path(frames.tb_frame.f_code.co_filename).is_relative_to(_PACKAGE_FOLDER):
        frames = frames.tb_next
    return frames

"""The entry point: it lists the commands, and does what they all do alike."""

import gc
import io
import logging
import os
import signal
import sys
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand

from tdn_ray import __version__
from tdn_ray.cli.experiments import compare, reproduce, scale
from tdn_ray.cli.help import sections
from tdn_ray.cli.tracking import demo, generate, inspect, report, top, track
from tdn_ray.sinks.files.writing import no_standard_output, tell
from tdn_ray.sinks.text.safety import printable
from tdn_ray.system.notices import FunctionError, RunError, SettingsError, TdnRayError, log
from tdn_ray.system.signals import STOP_SIGNALS

# The exit statuses.
_RUN_FAILED = 1
_USER_AT_FAULT = 2
_INTERRUPTED = 130

_STANDARD_INPUT = 0
_STANDARD_DESCRIPTORS = (0, 1, 2)
# What the user is told to give, by the words in typer's complaint.
_WANTED_NUMBERS = {
    "valid integer": "a whole number, in digits alone, such as 1000",
    "valid number": "a number with no unit, such as 30 or 0.5",
}
app = typer.Typer(
    rich_markup_mode=None,  # rich takes longer to draw the help than all else takes to start
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


class Command(TyperCommand):
    """Adds to typer's command what all of ours do alike."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse an option that takes one value and is given twice. Only the last would count."""
        # `given` has a parameter once for each time that it occurs on the command line.
        _values, _leftovers, given = self.make_parser(ctx).parse_args(list(args))
        for option in given:
            # Repeating an on/off flag is harmless. A positional argument has no `is_flag`, and is
            # passed over in the same way.
            may_repeat = option.multiple or getattr(option, "is_flag", True)
            is_completing = ctx.resilient_parsing  # the shell's tab completion must not fail
            if given.count(option) > 1 and not may_repeat and not is_completing:
                raise SettingsError(f"{option.opts[-1]} is given twice. Give it once.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> None:
        """Run the command, and end quietly if whoever reads its output stops reading."""
        # Arrow's own allocator holds some 20 MB more than the system's, and the amount varies.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin at the start
        _keep_arrow_from_pandas()
        try:
            super().invoke(ctx)
            sys.stdout.flush()
        except EOFError as error:  # typer would take it for Ctrl-D, and end in silence
            raise RunError(f"A file ended too soon: {error}.") from error
        except BrokenPipeError:
            pass

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, entries in sections(self.get_params(ctx), ctx).items():
            with formatter.section(title):
                formatter.write_dl(entries)


class _NoPandas:
    """An import hook under which pandas seems not to be installed."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def _keep_arrow_from_pandas() -> None:
    """Hide pandas while Arrow looks for it, which it does once. The import takes half a second."""
    import pyarrow

    finder = _NoPandas()
    sys.meta_path.insert(0, finder)
    pyarrow.array([])  # the first array makes it look
    sys.meta_path.remove(finder)


for command in (top, track, inspect, report, demo, generate, compare, scale, reproduce):
    app.command(cls=Command)(command)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """Track the k nodes that together reach the most others, in a stream of fading interactions.

    \b
    Check how a file is read, and then see who matters in it:
      tdn-ray inspect edges.csv
      tdn-ray top edges.csv
    """
    if version:
        print(f"tdn-ray {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())
        raise typer.Exit


class _Notices(logging.Handler):
    """Writes the log to standard error.

    It looks up `sys.stderr` for each message, since a progress bar replaces that stream for as long
    as the bar is shown.
    """

    def emit(self, record: logging.LogRecord) -> None:
        lines = record.getMessage().split("\n")
        tell("".join(f"{printable(line)}\n" for line in lines))


class _ClosedOutput(io.TextIOBase):
    """Stands in for a closed standard output, and refuses every write.

    Python has None there, with which `print` would lose results in silence.
    """

    closed = True

    def write(self, text: str) -> int:
        raise no_standard_output()

    def flush(self) -> None:
        pass

    def isatty(self) -> bool:
        return False


def _stand_in_for_closed_streams() -> None:
    """Open the null device in place of each standard stream that is closed.

    Otherwise the first file that is opened would take the stream's number, and get its output.
    """
    for descriptor in _STANDARD_DESCRIPTORS:
        try:
            os.fstat(descriptor)
        except OSError:
            # An input is opened for writing and an output for reading, so that any use still fails.
            mode = os.O_WRONLY if descriptor == _STANDARD_INPUT else os.O_RDONLY
            os.open(os.devnull, mode)  # this takes the lowest free number, which is `descriptor`
    if sys.stdout is None:
        sys.stdout = _ClosedOutput()


def _treat_stop_signals_as_ctrl_c() -> None:
    for number in STOP_SIGNALS:
        is_under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, signal.default_int_handler)


def main() -> NoReturn:
    """Run the command line, and turn any error into one line and an exit status."""
    _stand_in_for_closed_streams()
    log.addHandler(_Notices())
    log.setLevel(logging.INFO)
    log.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels under an ASCII locale
    _treat_stop_signals_as_ctrl_c()
    try:
        sys.exit(app(prog_name="tdn-ray", standalone_mode=False))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(_INTERRUPTED)
    except typer.TyperException as error:
        _fail(f"{_usage_message(error).rstrip('.')}. See --help.", _USER_AT_FAULT)
    except RunError as error:
        _fail(str(error), _RUN_FAILED)
    except FunctionError as error:  # its message may have a traceback
        _fail(str(error), _USER_AT_FAULT, has_lines=True)
    except TdnRayError as error:
        _fail(str(error), _USER_AT_FAULT)
    except OSError as error:
        _fail(_os_error_message(error), _RUN_FAILED)
    except MemoryError:
        _fail("Out of memory. Give less input, or shorter lifetimes.", _RUN_FAILED)
    finally:
        _drop_unwritten_output()
        gc.freeze()  # or Python would collect all of numba's objects before it exits


def _drop_unwritten_output() -> None:
    """Send what cannot be flushed to the null device.

    Python would try again as it exits, and then complain and change the exit status.
    """
    for stream in (sys.stdout, sys.stderr):
        if stream is None:
            continue
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _usage_message(error: Exception) -> str:
    """Return typer's complaint, or a plainer one if it is about a value that is no number."""
    message = error.format_message() if hasattr(error, "format_message") else str(error)
    parameter = getattr(error, "param", None)  # only an error about one parameter has this
    for complaint, wanted in _WANTED_NUMBERS.items():
        if parameter and complaint in message:
            return f"{parameter.opts[0]} needs {wanted}"
    return message


def _os_error_message(error: OSError) -> str:
    cause = error.strerror or error
    if error.filename:
        return f"{cause}: {error.filename}."
    return f"{cause}."


def _fail(message: str, status: int, has_lines: bool = False) -> NoReturn:
    lines = message.split("\n") if has_lines else [message]
    text = "\n".join(map(printable, lines))
    tell(f"tdn-ray: {text}\n")
    sys.exit(status)

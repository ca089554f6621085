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
from tdn_ray.sinks.files import no_standard_output, tell
from tdn_ray.sinks.text_safety import printable
from tdn_ray.system.notices import RunError, SettingsError, TdnRayError, log
from tdn_ray.system.signals import STOP_SIGNALS

_NUMBERS = {
    "valid integer": "a whole number, in digits alone, such as 1000",
    "valid number": "a number with no unit, such as 30 or 0.5",
}
app = typer.Typer(
    rich_markup_mode=None,  # rich takes longer to draw the help than all else takes to start
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse an option that takes one value and is given twice. Only the last would count."""
        _, _, given = self.make_parser(ctx).parse_args(list(args))
        for option in given:
            takes_one = not (option.multiple or getattr(option, "is_flag", True))
            if takes_one and given.count(option) > 1 and not ctx.resilient_parsing:
                raise SettingsError(f"{option.opts[-1]} is given twice. Give it once.")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> None:
        """End quietly when whoever reads the output has all that they want."""
        # Arrow's own allocator holds some 20 MB more, and an amount that wanders.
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
        for title, records in sections(self.get_params(ctx), ctx).items():
            with formatter.section(title):
                formatter.write_dl(records)


class _NoPandas:
    def find_spec(self, name: str, path: Any, target: Any = None) -> None:
        if name == "pandas":
            raise ImportError(name)


def _keep_arrow_from_pandas() -> None:
    """Arrow looks for pandas once, and importing it would cost half a second that we never use."""
    import pyarrow

    sys.meta_path.insert(0, finder := _NoPandas())
    pyarrow.array([])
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
    if version or context.invoked_subcommand is None:
        print(f"tdn-ray {__version__}" if version else context.get_help())
        raise typer.Exit


class _Notices(logging.Handler):
    """Looks up standard error each time, since a progress bar stands in for it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        tell("".join(f"{printable(line)}\n" for line in record.getMessage().split("\n")))


class _ClosedOutput(io.TextIOBase):
    """Python has None for a closed standard output, and then `print` loses results in silence."""

    closed = True

    def write(self, text: str) -> int:
        raise no_standard_output()

    def flush(self) -> None:
        pass

    def isatty(self) -> bool:
        return False


def _stand_in_for_closed_streams() -> None:
    """Or the first file that we open would take a closed one's number, and get what was its."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # the wrong way round, so that using it still fails
            os.open(os.devnull, os.O_WRONLY if descriptor == 0 else os.O_RDONLY)
    sys.stdout = sys.stdout or _ClosedOutput()


def main() -> NoReturn:
    _stand_in_for_closed_streams()
    log.addHandler(_Notices())
    log.setLevel(logging.INFO)
    log.propagate = False
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels under an ASCII locale
    for number in STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, signal.default_int_handler)
    try:
        sys.exit(app(prog_name="tdn-ray", standalone_mode=False))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except typer.TyperException as error:
        _fail(f"{_usage_message(error).rstrip('.')}. See --help.", 2)
    except TdnRayError as error:
        _fail(str(error), 1 if isinstance(error, RunError) else 2)
    except OSError as error:
        _fail(f"{error.strerror or error}{f': {error.filename}' * bool(error.filename)}.", 1)
    except MemoryError:
        _fail("Out of memory. Give less input, or shorter lifetimes.", 1)
    finally:
        _drop_unwritten_output()
        gc.freeze()  # or leaving would first sweep all that numba has imported


def _drop_unwritten_output() -> None:
    """Python would try again as it exits, and then complain and change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _usage_message(error: Exception) -> str:
    message = getattr(error, "format_message", error.__str__)()
    parameter = getattr(error, "param", None)
    for kind, wanted in _NUMBERS.items():
        if parameter and kind in message:
            return f"{parameter.opts[0]} needs {wanted}"
    return message


def _fail(message: str, status: int) -> NoReturn:
    tell(f"tdn-ray: {printable(message)}\n")
    sys.exit(status)

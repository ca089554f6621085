"""What a user can say about how far a run goes, and how it is saved."""

from dataclasses import dataclass
from functools import partial
from numbers import Real

from tdn_ray.model.options import AnyPath, check_whole, option
from tdn_ray.system.notices import SettingsError

_long = partial(option, "Long streams")  # an option under that heading of --help


@dataclass
class Limit:
    limit: int | None = option("Time", None, "Stop after this many interactions.", "N")

    def __post_init__(self) -> None:
        if self.limit is not None:
            self.limit = check_whole("--limit", self.limit, 0)


@dataclass
class Reconfiguring:
    reconfigure: bool = _long(
        False, "Go on from the checkpoint with new settings, such as another k or --exclude."
    )


@dataclass
class CheckpointOptions(Reconfiguring):
    checkpoint: AnyPath | None = _long(
        None, "Save in this folder, and resume from it when run again.", "DIR"
    )
    checkpoint_every: float = _long(30, "How many seconds to leave between saves.", "SECONDS")
    continues: bool = _long(False, "The input has only the rows after those in the checkpoint.")

    def __post_init__(self) -> None:
        if not (isinstance(self.checkpoint_every, Real) and float(self.checkpoint_every) >= 0):
            raise SettingsError(
                f"--checkpoint-every takes seconds, from 0, not {self.checkpoint_every!r}."
            )
        if self.continues and self.checkpoint is None:
            raise SettingsError("--continues needs the --checkpoint to continue from.")
        if self.reconfigure and self.checkpoint is None:
            raise SettingsError(
                "--reconfigure needs the --checkpoint whose settings are to change."
            )


@dataclass
class HealthOptions:
    metrics: str | int | None = _long(
        None, "Serve Prometheus metrics here, on loopback unless a host is given.", "[HOST:]PORT"
    )
    serve: str | int | None = _long(
        None, "Serve a live page, /top, /metrics and /healthz here. It has no login.", "[HOST:]PORT"
    )

    def __post_init__(self) -> None:
        self.metrics_address = _parse_address(self.metrics, "--metrics")
        self.serve_address = _parse_address(self.serve, "--serve")


def _parse_address(given: object, flag: str) -> tuple[str, int] | None:
    """Return the host and port of `[HOST:]PORT`, or None if the option `flag` was not given.

    The host is loopback by default. An IPv6 host may be in square brackets.
    """
    if given is None:
        return None
    text = str(given)
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdecimal() and int(port) < 2**16):
        raise SettingsError(f"{flag} takes a port or HOST:PORT, such as 9464, not {text!r}.")
    return host.strip("[]") or "127.0.0.1", int(port)

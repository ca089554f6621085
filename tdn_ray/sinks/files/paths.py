"""The one owner of a run's paths. A run destroys only what it wrote, or was told to replace.

A file's "role" is what messages call it, such as "the input" or "--report". Its "identity" is what
all its names have in common: its device and inode, or its full path if it does not exist yet. The
"journal" lists the files that a run with a checkpoint has written.
"""

import glob
import os
import stat
import sys
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path

from tdn_ray.model.node_lists import NodeLists
from tdn_ray.sinks.files.journal import FileState, Journal
from tdn_ray.sinks.files.writing import check_writable, has_content
from tdn_ray.sources.stream import InputFiles
from tdn_ray.system.files import descriptor_named_by, writing_to
from tdn_ray.system.folders import CHECKPOINT_FILES, with_home
from tdn_ray.system.notices import SettingsError

_STANDARD_OUTPUT = 1
_STANDARD_ERROR = 2


class RunPaths:
    """Knows all that one command reads and writes, and refuses a path that would harm another.

    Add the inputs first. Two names are one file if they lead to it by any link or descriptor.
    """

    def __init__(self, may_replace: bool = True) -> None:
        """Without `may_replace`, each output must be new, empty or listed in the `journal`."""
        self.may_replace = may_replace
        self.journal = Journal()
        self.has_checkpoint = False
        self._roles: dict[Hashable, str] = {}  # of the inputs and the named outputs, by identity
        self._stream_roles: dict[Hashable, str] = {}  # of files that are written by a descriptor
        self._descriptor_roles: dict[int, str] = {}  # of the first output on each descriptor
        self._paths: list[Path] = []  # of the inputs and the named outputs
        self._rotated_pattern: str | None = None  # the pattern that finds a log's earlier parts

    def add_input(self, role: str, file: Path | int) -> None:
        """Add a file that is read, by its path or its descriptor."""
        if identity := _identity(file):
            self._roles.setdefault(identity, role)
        if isinstance(file, Path):
            self._paths.append(file)

    def add_inputs(self, source: InputFiles, lists: NodeLists | None = None) -> None:
        """Add a stream's files, and those that list its nodes."""
        for path in source.paths:
            self.add_input("the input", path)
        if source.descriptor is not None:
            self.add_input(source.name, source.descriptor)
        if source.rotated:
            self._rotated_pattern = source.rotated
            for path in _matches_of(source.rotated):
                self.add_input("a part of the log", path)
        if lists:
            for name, path in lists.files.items():
                self.add_input(f"the --{name} file", path)
        # Standard error must not lead to an input. If a notebook or another program has replaced
        # `sys.stderr`, messages go to that replacement, so the descriptor is not checked.
        if sys.stderr is sys.__stderr__:
            self._add_stream("standard error", _STANDARD_ERROR)

    def add_checkpoint_folder(self, folder: Path) -> None:
        self.has_checkpoint = True
        for name in CHECKPOINT_FILES:
            self._add_file("the checkpoint", folder / name)

    def add_output(self, role: str, path: Path | None, is_binary: bool = False) -> None:
        """Add a file, or for None standard output. Only outputs of text can share a descriptor."""
        if path is None:
            # If a notebook or another program has replaced `sys.stdout`, the output goes to that
            # replacement, so the descriptor is not checked.
            if sys.stdout is sys.__stdout__:
                self._add_descriptor("standard output", _STANDARD_OUTPUT, is_binary)
            return
        descriptor = descriptor_named_by(path)
        if descriptor is None:
            self._add_file(role, path)
        else:
            self._add_descriptor(role, descriptor, is_binary)
        check_writable(path)

    def check_split_output(
        self, could_include: Callable[[Path], bool], samples: Callable[[], list[Path]]
    ) -> None:
        """Refuse `--split-output` if any of its files could harm another. Add all others first.

        The split files are not known yet. So `could_include` says whether a path could be one of
        them, and `samples` lists some paths that could.
        """
        for path in self._paths:
            if could_include(path):
                raise SettingsError(
                    f"--split-output could overwrite {path}. Choose another --output."
                )
        for path in samples():
            self._check_is_unused("a file of --split-output", path)

    def check_may_write(self, role: str, path: Path) -> None:
        """Refuse an output that holds something, unless the run wrote it or may replace it."""
        if has_content(path) and not self.may_replace and not self.journal.state_of(path):
            raise SettingsError(
                f"{path} is already there, and this run did not write it. Move it away, choose "
                f"another {role}, or give --overwrite to replace it. To go on with the run that "
                "wrote it, give that run's --checkpoint."
            )

    def remove(self, files: Sequence[Path]) -> None:
        """Remove outputs of this run."""
        # After a crash in the middle, a missing file that was finished would pass for one that the
        # user had taken away. So the files are first listed as unfinished.
        self.journal.record(files, FileState.BEGUN)
        for path in files:
            path.unlink(missing_ok=True)
        self.journal.record(files, FileState.REMOVED)

    @contextmanager
    def results_in(self, folder: Path | None, names: Sequence[str]) -> Iterator[None]:
        """Make an experiment's folder and add its files, before the block runs the experiment.

        So a bad path costs no work. Standard output is added too, for the experiment's table.
        """
        self.add_output("the table", None)
        if folder is None:
            yield
            return
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SettingsError(
                f"Cannot make {folder}: {error.strerror}. Choose another."
            ) from None
        for name in names:
            self.add_output(str(folder / name), folder / name)
        with writing_to(f"in {folder}", reader_may_stop=True):
            yield

    def _add_file(self, role: str, path: Path) -> None:
        self._check_is_unused(role, path)
        self._paths.append(path)
        if identity := _identity(path):
            self._roles[identity] = role

    def _check_is_unused(self, role: str, path: Path) -> None:
        """Refuse to write a file that has another role, or that would be read as part of a log."""
        if self._rotated_pattern and _would_match(path, self._rotated_pattern):
            raise SettingsError(
                f"--rotated {self._rotated_pattern} also matches {role}. Narrow it."
            )
        identity = _identity(path)
        other = self._roles.get(identity) or self._stream_roles.get(identity)
        if other and other != role:
            raise SettingsError(f"{role} would overwrite {other}. Choose another path.")

    def _add_descriptor(self, role: str, descriptor: int, is_binary: bool) -> None:
        """Add an output that goes to an open descriptor, which binary data cannot share."""
        first_role = self._descriptor_roles.setdefault(descriptor, role)
        is_shared = first_role != role
        if is_binary and is_shared:
            raise SettingsError(
                f"{first_role} would be mixed into the Parquet. Give either a file."
            )
        self._add_stream(role, descriptor)

    def _add_stream(self, role: str, descriptor: int) -> None:
        """Add the file on disk that a descriptor leads to, if it leads to one.

        Refuse it if that file is an input or a named output.
        """
        identity = _identity(descriptor)
        if identity in self._roles:
            raise SettingsError(
                f"{role} leads to the same file as {self._roles[identity]}, and would spoil it. "
                "Send it somewhere else."
            )
        if identity:
            self._stream_roles[identity] = role


def paths_reading(source: InputFiles, lists: NodeLists | None = None) -> RunPaths:
    """Return the paths of a command that replaces its outputs, with its inputs added."""
    paths = RunPaths()
    paths.add_inputs(source, lists)
    return paths


def _identity(file: Path | int) -> Hashable | None:
    """Return what all the names of a file on disk have in common. A pipe or a device has None."""
    try:
        status = os.stat(file)  # noqa: PTH116 (it may be a descriptor)
    except OSError:  # a file that is not there yet is known by its full name
        return os.path.realpath(file) if isinstance(file, Path) else None
    if not stat.S_ISREG(status.st_mode):
        return None
    return status.st_dev, status.st_ino


def _matches_of(pattern: str | Path) -> list[Path]:
    names = glob.glob(str(with_home(pattern)), recursive=True)  # noqa: PTH207
    return [Path(name) for name in names]


def _would_match(path: Path, pattern: str) -> bool:
    """Whether the pattern finds this file, now or once it has been written."""
    path = path.resolve()
    folders = _matches_of(Path(pattern).parent)
    is_in_folder = any(folder.resolve() == path.parent for folder in folders)
    return is_in_folder and fnmatchcase(path.name, Path(pattern).name)

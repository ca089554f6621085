"""Writing files so that a crash, a full disk or a second run never leaves a damaged one."""

import errno
import fcntl
import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO, Literal

from tdn_ray.system.folders import CHECKPOINT_FILES, LOCK_NAME
from tdn_ray.system.notices import RunError, SettingsError

_LONGEST_STEM = 200  # bytes, which leaves room in a name for what we add
_MOST_LINKS = 40  # the longest chain of symbolic links that Linux follows
_PRIVATE = 0o600
_PUBLIC = 0o666  # less the user's umask


@contextmanager
def writing_to(name: object, *, reader_may_stop: bool = False) -> Iterator[None]:
    """Turn an `OSError` in the block into a `RunError` that gives the file's `name`.

    If the `reader_may_stop` early, as the program `head` does, a broken pipe is raised as it is.
    """
    try:
        yield
    except OSError as error:
        if reader_may_stop and isinstance(error, BrokenPipeError):
            raise
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = " Make room, and run again." if is_full else ""
        raise RunError(f"Cannot write {name}: {error.strerror or error}.{remedy}") from None


@contextmanager
def replacing(
    path: Path, like: Path | None = None, is_private: bool = False, *, is_cache: bool = False
) -> Iterator[BinaryIO]:
    """Write a file that takes this one's place at the end of the block, at once or not at all.

    Two writers take turns, and a link stays a link. The new file gets the mode and owner of the
    file `like`, or else of the one that it replaces. With neither, `is_private` decides its mode.

    If it `is_cache`, the file can be made again, and its reader must check it for damage. Its
    writer then waits neither for another writer nor for the disk.
    """
    path = path.resolve()
    access_from = next((each for each in (like, path) if each and each.exists()), None)
    # A file that is to get another's mode starts private, so that it is never more open than that.
    mode = _PRIVATE if access_from or is_private else _PUBLIC
    # Writers take turns by locking one temporary name. A cache's writer has a name to itself.
    purpose = f"unfinished-{secrets.token_hex(4)}" if is_cache else "unfinished"
    with _locked_temporary_file(_hidden_sibling(path, purpose), mode=mode) as file:
        file.truncate(0)  # a writer that crashed may have left something in it
        if access_from:
            _copy_access(access_from, file.fileno())
        yield file
        file.flush()
        if not is_cache:
            os.fsync(file.fileno())
        Path(file.name).replace(path)
    if not is_cache:
        sync_folder(path.parent)


def open_private(path: Path, mode: Literal["wb", "ab"]) -> BinaryIO:
    """Open a file for writing. If it is new, only its owner may read it."""
    return open(path, mode, opener=partial(os.open, mode=_PRIVATE))


def descriptor_named_by(path: Path) -> int | None:
    """Return the file descriptor that a name such as /dev/stdout or /dev/fd/3 stands for."""
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(_MOST_LINKS):
        if path.name.isdecimal() and os.path.realpath(path.parent) == descriptors:
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def keep_copy(path: Path, copy: Path) -> None:
    """Make `copy` a hard link to the file, or a real copy where there are no hard links.

    The file never leaves its place, and the copy is never seen half made.
    """
    link = _hidden_sibling(copy, "link")
    try:
        link.unlink(missing_ok=True)
        link.hardlink_to(path.resolve())
    except OSError:  # some filesystems have no hard links
        with path.open("rb") as original, replacing(copy, like=path) as file:
            shutil.copyfileobj(original, file)
    else:
        link.replace(copy)
        link.unlink(missing_ok=True)  # a rename leaves it if `copy` was this file already


def lock(file: IO[Any], name: object) -> OSError | None:
    """Lock an open file, or raise if another run has locked it. `name` is for the message.

    If the filesystem has no locks, this returns the error that says so, and otherwise None.
    The lock goes with the process, so a crash never leaves a stale one.
    """
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise SettingsError(
            f"Another tdn-ray is using {name}. Stop it, or give this run one of its own."
        ) from None
    except OSError as error:
        return error
    return None


def reserved(path: Path) -> AbstractContextManager[object]:
    """Keep other runs from using a path during a block, by locking a hidden file in its folder.

    This is for an output that has no single, lasting file which could itself be locked.
    """
    return _locked_temporary_file(_hidden_sibling(path.resolve(), "lock"), guarded_path=path)


def check_not_in_use(path: Path) -> None:
    """Raise if another run has locked or reserved a path, or has it in its checkpoint folder."""
    real = path.resolve()
    locks = [path, _hidden_sibling(real, "lock")]
    if real.name in CHECKPOINT_FILES:
        locks.append(real.with_name(LOCK_NAME))
    for lock_path in filter(Path.is_file, locks):
        with suppress(OSError), lock_path.open("rb") as file:
            lock(file, path)  # raises if another run has the lock. Closing the file frees ours.


def is_at(file: IO[Any], path: Path) -> bool:
    """Return whether the path still leads to this open file."""
    try:
        return os.path.samestat(path.stat(), os.fstat(file.fileno()))
    except OSError:
        return False


def sync_folder(folder: Path) -> None:
    """Write a folder's entries to the disk, so that new and renamed files survive a crash.

    Some network filesystems refuse, and need no such call. So only a failing or full disk raises.
    """
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno in (errno.EIO, errno.ENOSPC, errno.EDQUOT):
            raise


def _copy_access(access_from: Path, descriptor: int) -> None:
    """Give an open file another's owner, group and mode, as far as we are allowed to."""
    status = access_from.stat()
    mode = stat.S_IMODE(status.st_mode)
    unchanged = -1
    with suppress(OSError):
        os.fchown(descriptor, status.st_uid, unchanged)
    try:
        os.fchown(descriptor, unchanged, status.st_gid)
    except OSError:  # the file stays in our own group, which may do only what all others may
        others_as_group_bits = (mode & stat.S_IRWXO) << 3
        forbidden_group_bits = stat.S_IRWXG & ~others_as_group_bits
        mode &= ~forbidden_group_bits
    with suppress(OSError):
        os.fchmod(descriptor, mode)


def _hidden_sibling(path: Path, purpose: str) -> Path:
    """Return a hidden path in the same folder, with a name that no file of the user's has."""
    stem = os.fsdecode(os.fsencode(path.name)[:_LONGEST_STEM])
    return path.with_name(f".{stem}.tdn-ray-{purpose}")


@contextmanager
def _locked_temporary_file(
    path: Path, guarded_path: Path | None = None, mode: int = _PUBLIC
) -> Iterator[BinaryIO]:
    """Open and lock a file, which is removed at the end of the block unless it has been renamed.

    If another process has locked the file, this waits. But if the file is the lock for a
    `guarded_path`, this raises an error that names that path.
    """
    with ExitStack() as exits:
        while True:
            file = open(path, "ab", opener=partial(os.open, mode=mode))  # noqa: SIM115
            exits.callback(_close_quietly, file)
            if guarded_path:
                lock(file, guarded_path)
            else:
                with suppress(OSError):  # some filesystems have no locks
                    fcntl.flock(file, fcntl.LOCK_EX)
            if is_at(file, path):
                break
            exits.close()  # the lock's last holder has renamed or removed the file, so try again
        try:
            yield file
        finally:
            with suppress(OSError):
                if is_at(file, path):
                    path.unlink()


def _close_quietly(file: BinaryIO) -> None:
    with suppress(OSError):  # a write that has failed is still in its buffer
        file.close()

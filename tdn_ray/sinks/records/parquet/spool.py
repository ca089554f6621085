"""The spool in which a Parquet file's answers gather: a series of tables, each with a checksum.

Each table is an Arrow stream of its own, since a stream has one schema, and the type of the time
column may change from integers to floats during a run.
"""

import os
import struct
import zlib
from collections.abc import Generator
from pathlib import Path

import pyarrow as pa

SPOOL_SUFFIX = ".part"
_MAGIC = b"tdn-ray\x01"
_HEADER = struct.Struct("<8sQI4x")  # the magic bytes, and the stream's length and CRC-32
_ARROW_MAGIC = b"\xff\xff\xff\xff"  # begins a spool that goes with a checkpoint of version 2 or 3
_OPENING_BYTES = 1024  # enough to hold the names of such a spool's columns


class DamagedSpoolError(Exception):
    """A spool's bytes are not those that were written."""


def spool_for(path: Path) -> Path:
    """Return where the answers for a Parquet file gather until it is written."""
    path = path.resolve()
    return path.with_name(path.name + SPOOL_SUFFIX)


def spooled_form(table: pa.Table) -> bytes:
    """Return the bytes to add to a spool for this table."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    stream = memoryview(sink.getvalue())
    return _HEADER.pack(_MAGIC, len(stream), zlib.crc32(stream)) + stream


def spooled_tables(path: Path) -> Generator[pa.Table, None, None]:
    """Read a spool's tables, checking each before it is parsed."""
    if _opening(path).startswith(_ARROW_MAGIC):  # an older spool, which has no checksums
        yield from _unchecked_tables(path)
        return
    with path.open("rb") as file:
        file_size = os.fstat(file.fileno()).st_size
        while header := file.read(_HEADER.size):
            if len(header) < _HEADER.size:
                raise DamagedSpoolError
            magic, length, checksum = _HEADER.unpack(header)
            stream = file.read(min(length, file_size))  # a damaged length may be vast
            if magic != _MAGIC or len(stream) != length or zlib.crc32(stream) != checksum:
                raise DamagedSpoolError
            yield pa.ipc.open_stream(stream).read_all()


def is_spool(path: Path) -> bool:
    """Whether tdn-ray wrote this file. Other programs end their files' names in .part too."""
    if not path.is_file():
        return False
    opening = _opening(path)
    if opening.startswith(_ARROW_MAGIC):
        # Any Arrow stream begins so, but ours have columns with these names.
        return b"spread" in opening and b"step" in opening
    # A spool may be empty, or a crash may have left only the first few of the magic bytes.
    return _MAGIC.startswith(opening[: len(_MAGIC)])


def _opening(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_OPENING_BYTES)


def _unchecked_tables(path: Path) -> Generator[pa.Table, None, None]:
    """Read a spool that goes with a checkpoint of version 2 or 3, which has only the streams."""
    with pa.OSFile(str(path)) as file:
        while file.tell() < file.size():
            table = pa.ipc.open_stream(file).read_all()
            table.validate(full=True)
            yield table

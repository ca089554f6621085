"""How a checkpoint holds a log: by naming its files, or by having their frames in its body.

A *log* is a list of parts, each with some *frames*, which are strings of bytes. A part that is in
the checkpoint's log folder is stored as the name and size of its file. Any other is copied, so a
saved tracker needs no other file.
"""

from typing import Any

from tdn_ray.system.log_files import Frames, LogFolder, Segment


class LogPacker:
    """Turns logs into what a checkpoint's body holds of them.

    Attributes:
        named: the parts so far that are stored by name, which are those in the folder.
        copied_bytes: the size of all the other parts so far.
    """

    def __init__(self, folder: LogFolder) -> None:
        self._folder = folder
        self.named: dict[str, Segment] = {}
        self.copied_bytes = 0

    def pack(self, frames: Frames) -> dict[str, Any]:
        if name := self._folder.name_of(frames):
            assert isinstance(frames, Segment)
            self.named[name] = frames
            return {"file": name, "size": frames.size}
        copied = list(frames)
        self.copied_bytes += sum(map(len, copied))
        return {"frames": copied}


def unpack_frames(stored: dict[str, Any], folder: LogFolder) -> Frames:
    """Undo `LogPacker.pack`. Read any file through, so that damage raises a `LogError` now."""
    if "frames" in stored:
        return tuple(stored["frames"])
    segment = folder.segment(stored["file"], stored["size"])
    segment.check()
    return segment

"""The paper's datasets: how to know them by name, where to get them, and what may stand in.

SNAP is Stanford's public collection of networks. A *stand-in* is a smaller dataset of the same
kind, which is used if the user lacks the paper's own.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tdn_ray.model.interactions import Interactions, concatenate
from tdn_ray.sources.options import ReadOptions
from tdn_ray.sources.source import RowSource
from tdn_ray.sources.stream import InputStream
from tdn_ray.system.notices import log

_SNAP = "https://snap.stanford.edu/data"


class _Download(NamedTuple):
    """One of the paper's datasets, as SNAP offers it. File names are without their suffixes."""

    preset: str  # the --preset that reads it
    file: str
    page: str  # on SNAP's site
    stand_in_file: str = ""  # empty if there is no stand-in
    stand_in_name: str = ""  # what the results call the stand-in


_DOWNLOADS = {
    "Brightkite": _Download(
        preset="checkins",
        file="loc-brightkite_totalCheckins",
        page="loc-Brightkite",
        stand_in_file="brightkite_sample_checkins",
        stand_in_name="Brightkite sample",
    ),
    "Gowalla": _Download(
        preset="checkins",
        file="loc-gowalla_totalCheckins",
        page="loc-Gowalla",
        stand_in_file="gowalla_sample_checkins",
        stand_in_name="Gowalla sample",
    ),
    "Twitter-Higgs": _Download(preset="higgs", file="higgs-activity_time", page="higgs-twitter"),
    "StackOverflow-c2q": _Download(
        preset="stackexchange",
        file="sx-stackoverflow-c2q",
        page="sx-stackoverflow",
        stand_in_file="sx-mathoverflow-c2q",
        stand_in_name="MathOverflow-c2q",
    ),
    "StackOverflow-c2a": _Download(
        preset="stackexchange",
        file="sx-stackoverflow-c2a",
        page="sx-stackoverflow",
        stand_in_file="sx-mathoverflow-c2a",
        stand_in_name="MathOverflow-c2a",
    ),
}


class Dataset(NamedTuple):
    """A file that the user has, which is one of the paper's datasets or stands in for one."""

    role: str  # the name of the paper's dataset
    label: str  # what the file really is, for the results
    path: Path
    preset: str  # the --preset that reads it

    def first(self, count: int) -> Interactions:
        """Read its first `count` interactions."""
        # Bad rows are skipped, since SNAP's check-ins have a few rows with no time.
        stream = InputStream(self.path, ReadOptions(preset=self.preset, skip_bad_rows=True))
        return concatenate(RowSource(stream.batches(), count))


def find_datasets(folder: Path) -> Iterator[Dataset]:
    """Yield each dataset that the folder has, or its stand-in. Log where to get those it lacks."""
    for role, download in _DOWNLOADS.items():
        if path := _find_file(folder, download.file):
            yield Dataset(role, label=role, path=path, preset=download.preset)
            continue
        page = f"{_SNAP}/{download.page}.html"
        notice = f"{role} is missing: get {download.file}.txt.gz at {page}."
        stand_in = _find_file(folder, download.stand_in_file) if download.stand_in_file else None
        if stand_in:
            log.warning(f"{notice} {stand_in.name} stands in.")
            label = f"{download.stand_in_name} (stand-in)"
            yield Dataset(role, label=label, path=stand_in, preset=download.preset)
        else:
            log.warning(notice)
    log.warning("Twitter-HK is not among SNAP's downloads, and is left out.")


def _find_file(folder: Path, stem: str) -> Path | None:
    for suffix in (".txt.gz", ".txt"):
        path = folder / f"{stem}{suffix}"
        if path.is_file():
            return path
    return None

"""What a file's extension promises about its format."""

from pathlib import Path

from tdn_ray.system.notices import SettingsError

# The formats that keep each extension's promise. Any other extension promises nothing.
_FORMATS_BY_EXTENSION = {
    ".csv": ("csv",),
    ".tsv": ("tsv",),
    ".json": ("json", "jsonl"),
    ".jsonl": ("jsonl",),
    ".ndjson": ("jsonl",),
    ".parquet": ("parquet",),
    ".html": ("html",),
    ".htm": ("html",),
    ".gexf": ("gexf",),
    ".graphml": ("graphml",),
}
# These promise formats that tdn-ray does not write.
_NEVER_WRITTEN = (
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers"),
    *(".pdf", ".docx", ".doc", ".odt", ".rtf", ".pptx", ".ipynb"),
    *(".png", ".svg", ".jpg", ".jpeg", ".gif", ".webp", ".eps"),
    *(".gz", ".bz2", ".xz", ".zst", ".lz4", ".zip", ".tar", ".tgz", ".7z"),
    *(".arrow", ".feather", ".ipc", ".orc", ".avro", ".pq", ".h5", ".hdf5", ".msgpack"),
    *(".npy", ".npz", ".pkl", ".pickle", ".mat", ".rds", ".rdata", ".dta", ".sav"),
    *(".db", ".sqlite", ".sqlite3", ".duckdb", ".sql", ".xml", ".yaml", ".yml", ".toml"),
    *(".gml", ".dot", ".gv", ".gephi", ".tdn"),
)
_IN_WORDS = {
    "table": "a plain text table",
    "csv": "CSV",
    "tsv": "TSV",
    "parquet": "Parquet",
    "json": "JSON",
    "jsonl": "JSON Lines",
    "html": "HTML",
}
_OTHER_OPTIONS = {".gexf": "--graph", ".graphml": "--graph", ".html": "--report"}


def check_extension(path: Path, format_name: str) -> None:
    """Refuse to write this format under a name that promises another."""
    extension = path.suffix.lower()
    promises_a_format = extension in _FORMATS_BY_EXTENSION or extension in _NEVER_WRITTEN
    if not promises_a_format:
        return
    if format_name in _FORMATS_BY_EXTENSION.get(extension, ()):
        return
    if format_name != "table":
        remedy = f"End the name in .{format_name}."
    elif extension in _OTHER_OPTIONS:
        remedy = f"For {extension}, give {_OTHER_OPTIONS[extension]} instead of --output."
    else:
        remedy = "End the name in .csv, .tsv, .jsonl or .parquet, or in .txt for the table."
    raise SettingsError(
        f"{path} would hold {_IN_WORDS[format_name]}, and not {extension}. {remedy}"
    )

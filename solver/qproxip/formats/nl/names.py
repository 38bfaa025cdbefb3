"""The .col and .row files beside an NL file. A writer that has no names leaves old ones lying."""

import re
from pathlib import Path
from typing import NamedTuple

from qproxip.formats.nl.header import Header
from qproxip.formats.text import as_utf8_lines, read_bytes


class Names(NamedTuple):
    """Those of the rows are followed by those of the objectives."""

    variables: list[str] | None = None
    rows: list[str] | None = None
    are_older: bool = False  # than the NL file


def names_beside(path: Path) -> Names:
    """From the files of the same stem, where they exist."""
    stem = re.sub(r"(?i)\.nl(\.\w+)?$", "", path.name)
    files = [path.with_name(stem + extension) for extension in (".col", ".row")]

    def listed(file: Path) -> list[str] | None:
        if not file.is_file():
            return None
        text = as_utf8_lines(read_bytes(file)).decode(errors="surrogateescape")
        return text.rstrip("\n").split("\n") if text.strip() else []

    are_older = any(f.is_file() and f.stat().st_mtime < path.stat().st_mtime for f in files)
    return Names(listed(files[0]), listed(files[1]), are_older)


def _misfit(names: Names, header: Header) -> str | None:
    for listed, extension, counts in (
        (names.variables, ".col", [header.variables]),
        (names.rows, ".row", [header.rows + header.objectives, header.rows]),
    ):
        if listed is not None and len(listed) not in counts:
            return f"the {extension} file has {len(listed)} names, but the model needs {counts[0]}"
    if names.are_older and not header.has_names:
        return "the NL file was written later, and without names"
    return None


def own_names(names: Names, header: Header) -> tuple[Names, list[str]]:
    """None, with a warning, if they are another model's."""
    if misfit := _misfit(names, header):
        return Names(), [f"the .col and .row files were not used, since {misfit}"]
    return names, []

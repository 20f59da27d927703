"""Tell a file's format from its content, and read it."""

from pathlib import Path

from rephase._files import tle
from rephase._files.contents import Contents, TableOptions
from rephase._files.text import decode, read_bytes


def read_file(path: Path, label: str, options: TableOptions) -> Contents:
    return tle.read_tle(decode(read_bytes(path, label), label))

"""Put files in a folder: each whole or not at all, none stale, and none of the user's lost."""

import hashlib
import itertools
import json
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

from rephase._errors import InputError

File = tuple[str, Iterable[str]]
"""A path within the folder, and the file's text in pieces."""

_RECORD = ".rephase-files.json"
_RECORD_VERSION = 1


def prepare_folder(directory: Path) -> None:
    """Make the folder and check that it can be written, before any time is spent on a solve."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except FileExistsError:
        raise InputError(f"{directory} is a file; name a folder for the outputs.") from None
    except OSError as error:
        raise _cannot_write(directory, error) from None


def write_files(directory: Path, files: Iterable[File], ours: re.Pattern[str]) -> list[str]:
    """Replace an earlier run's files, which are those whose paths match `ours`. Gives warnings.

    Nothing in the folder changes until every new file is complete. An old file is deleted only if
    it is byte for byte what an earlier run recorded; any other is renamed.
    """
    prepare_folder(directory)
    try:
        with tempfile.TemporaryDirectory(dir=directory, prefix=".rephase-") as name:
            staging = Path(name)
            digests = {path: _write(staging / path, pieces) for path, pieces in files}
            return _install(staging, directory, digests, ours)
    except OSError as error:
        raise _cannot_write(directory, error) from None


def _install(
    staging: Path, directory: Path, digests: dict[str, str], ours: re.Pattern[str]
) -> list[str]:
    for path in digests:
        (directory / path).parent.mkdir(exist_ok=True)
    recorded = _read_record(directory)
    warnings = []
    # On a case-blind disk, a file can be in the way without matching.
    in_the_way = {path for path in digests if os.path.lexists(directory / path)}
    for path in sorted(in_the_way | _paths_matching(directory, ours)):
        old = directory / path
        if not old.is_file() or old.is_symlink() or _digest(old) != recorded.get(path):
            warnings.append(
                f"{old} was not as rephase left it, so it is kept as {_set_aside(old)}."
            )
        elif path not in digests:
            old.unlink()
    others = {path: digest for path, digest in recorded.items() if not ours.fullmatch(path)}
    record = {"format_version": _RECORD_VERSION, "sha256": others | digests}
    _write(staging / _RECORD, [json.dumps(record, indent=1), "\n"])
    for path in [*digests, _RECORD]:
        (staging / path).replace(directory / path)
    return warnings


def _paths_matching(directory: Path, ours: re.Pattern[str]) -> set[str]:
    # Paths come from the disk and never from the record, which anyone can edit.
    found = [*directory.glob("*"), *directory.glob("*/*")]
    paths = (path.relative_to(directory).as_posix() for path in found)
    return {path for path in paths if ours.fullmatch(path)}


def _set_aside(path: Path) -> str:
    names = (f"{path.name}.superseded-{number}" for number in itertools.count(1))
    name = next(name for name in names if not os.path.lexists(path.with_name(name)))
    path.rename(path.with_name(name))
    return name


def _read_record(directory: Path) -> dict[str, str]:
    try:
        return dict(json.loads((directory / _RECORD).read_bytes())["sha256"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _write(path: Path, pieces: Iterable[str]) -> str:
    path.parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())
    return _digest(path)


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _cannot_write(directory: Path, error: OSError) -> InputError:
    return InputError(
        f"{directory}: cannot write the outputs there ({error.strerror}). Name another folder."
    )

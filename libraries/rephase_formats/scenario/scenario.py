"""The public Scenario."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rephase_api.diagnostics import Code
from rephase_api.errors import InputError, coded
from rephase_api.limits import MAX_TARGETS
from rephase_formats.readers.contents import ReadOptions
from rephase_formats.readers.text import Text, decode, read_bytes
from rephase_formats.scenario import document
from rephase_formats.scenario.checking import check_keys
from rephase_formats.scenario.document import Field
from rephase_formats.scenario.files import Files, Folder
from rephase_formats.scenario.keys import ScenarioKeys

_HEAD_LENGTH = 1 << 16
_SCENARIO_KEY = re.compile(
    r"""(?:^|[{,])[ \t]*["']?(?:satellites|targets|duration_s|step_s|stage_count)["']? *:""", re.M
)
_DATA_KEY = re.compile(r'"(?:MEAN_MOTION|FeatureCollection|Feature)"')


@dataclass(frozen=True)
class Source:
    """Checked keys, and where they came from."""

    keys: ScenarioKeys
    top: Field
    files: Files
    warnings: tuple[str, ...] = ()


class Scenario:
    """What to plan: a horizon, satellites and targets.

    Load one with `Scenario.load`, or give the keys of a scenario file as keyword arguments, with
    plain dicts and lists inside. Paths are then relative to the working directory. A wrong key
    raises `InputError` at once; the files that it names are read each time that it is planned.
    """

    def __init__(self, /, **keys: Any) -> None:
        top = Field(root=keys)
        self._source = Source(check_keys(top), top, Folder(Path.cwd()))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Scenario":
        """Read a scenario file.

        Args:
            path: A YAML or JSON file. The paths in it are relative to its own folder.
        """
        file, label = Path(os.path.expanduser(path)), os.fspath(path)  # noqa: PTH111
        scenario = cls.__new__(cls)
        with coded(Code.INVALID_FILE, label):
            text = decode(read_bytes(file, label), label)
            scenario._source = read_source(text, Folder(file.parent))
        return scenario

    def __repr__(self) -> str:
        return f"<Scenario {self._source.keys.name!r}>"


def looks_like_scenario(text: Text) -> bool:
    head = text.content[:_HEAD_LENGTH]
    return bool(_SCENARIO_KEY.search(head)) and not _DATA_KEY.search(head)


def read_source(text: Text, files: Files) -> Source:
    head = text.content[:_HEAD_LENGTH]
    if re.search(r'^\s*\{.*?"scenario_digest"', head, re.DOTALL):
        raise InputError(f"{text.label}: is a plan; give the scenario that it was made from.")
    if not looks_like_scenario(text) and _is_data_file(text):
        raise InputError(
            f"{text.label}: holds orbits or targets, not a scenario; "
            "write one with `rephase init ORBITS TARGETS`."
        )
    with text.doubts_added():
        top = Field(text.label, document.parse(text))
    return Source(check_keys(top), top, files, text.warnings)


def _is_data_file(text: Text) -> bool:
    from rephase_formats.readers import formats

    try:
        formats.read_text(text, ReadOptions(most=MAX_TARGETS))
    except InputError:
        return False
    return True

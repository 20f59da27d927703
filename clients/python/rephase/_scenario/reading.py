"""Read the files that a scenario names, and gather what its user should be told."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from rephase._files import formats
from rephase._files.contents import Contents, Feature, ReadOptions
from rephase._files.elements import Catalogued, satellites_of
from rephase._files.text import read_bytes
from rephase._files.times import rfc3339
from rephase._files.values import show
from rephase._scenario.document import Field
from rephase._scenario.selection import Selector
from rephase._scenario.timeline import Timeline
from rephase._text import listed

STALE_AGE = timedelta(days=14)
"""By then the elements of a low orbit are commonly off by tens of kilometres along its track."""


@dataclass(frozen=True)
class DataFile:
    name: str
    contents: Contents
    satellites: Selector[Catalogued]
    features: Selector[Feature]


class Reading:
    """The state of one resolution. Each file is read once, however many entries name it."""

    def __init__(self, folder: Path, timeline: Timeline, now: datetime) -> None:
        self.timeline = timeline
        self.warnings: list[str] = []
        self._folder = folder
        self.now = now
        """Element sets and forecasts are chosen for this time."""
        self._files: dict[tuple[str, ReadOptions], DataFile] = {}

    def file(self, field: Field, name: str, options: ReadOptions) -> DataFile:
        path = Path(os.path.realpath(self._folder / os.path.expanduser(name)))  # noqa: PTH111
        if not os.path.exists(path):  # noqa: PTH110
            base = "the scenario file" if field.label else "the working directory"
            slashes = ", with / between folders" if "\\" in name and os.sep == "/" else ""
            raise field.error(
                f"is {show(name)}, but there is no {str(path)!r}; "
                f"give a path relative to {base}{slashes}."
            )
        if (name, options) not in self._files:
            contents = formats.read_contents(read_bytes(path, name), name, options)
            self.warnings += contents.warnings
            self._files[name, options] = DataFile(
                name,
                contents,
                Selector(satellites_of(contents.element_sets, self.now), _satellite_aliases),
                Selector(contents.features, lambda it: (it.shared_name, it.identifier)),
            )
        return self._files[name, options]

    def satellites(
        self, field: Field, file: DataFile, wanted: Sequence[str] | None
    ) -> list[Catalogued]:
        """The satellites that an entry takes from its file."""
        satellites = file.satellites.select(field / "select", wanted)
        self._warn_of_choice(file.name, [it for it in satellites if it.set_count > 1])
        self._warn_of_age(file.name, satellites)
        return satellites

    def _warn_of_choice(self, name: str, repeated: list[Catalogued]) -> None:
        if repeated:
            used = [f"{it.name} (epoch {rfc3339(it.elements.epoch)})" for it in repeated]
            self.warnings.append(
                f"{name}: has several element sets for one satellite; used the one nearest "
                f"{rfc3339(self.now)} for {listed(used, 3)}."
            )

    def _warn_of_age(self, name: str, satellites: list[Catalogued]) -> None:
        def age(satellite: Catalogued) -> timedelta:
            epoch = satellite.elements.epoch
            return max(self.now - epoch, epoch - self.timeline.end)

        stale = sorted((it for it in satellites if age(it) > STALE_AGE), key=age, reverse=True)
        if stale:
            is_old = stale[0].elements.epoch < self.now
            side = "old when the plan starts" if is_old else "later than the horizon"
            self.warnings.append(
                f"{name}: the elements of {listed([it.name for it in stale], 3)} are up to "
                f"{age(stale[0]).days:,} days {side}, so passes may come at other times; "
                "use elements from nearer start."
            )


def _satellite_aliases(satellite: Catalogued) -> tuple[str, ...]:
    elements = satellite.elements
    return elements.name, str(elements.catalog_number), elements.object_id

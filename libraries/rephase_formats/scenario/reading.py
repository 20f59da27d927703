"""Read the files that a scenario names, and gather what its user should be told."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from rephase_api.diagnostics import Code, Diagnostic
from rephase_api.errors import coded
from rephase_api.text import listed
from rephase_formats.readers.contents import Contents, Feature, ReadOptions
from rephase_formats.readers.elements import Catalogued, satellites_of, shared_number_warnings
from rephase_formats.readers.times import rfc3339
from rephase_formats.scenario.document import Field
from rephase_formats.scenario.files import Files
from rephase_formats.scenario.fits import fit_warnings
from rephase_formats.scenario.selection import Selector
from rephase_formats.scenario.timeline import Timeline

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

    def __init__(self, files: Files, timeline: Timeline, now: datetime) -> None:
        self.timeline = timeline
        self.warnings: list[Diagnostic] = []
        self._source = files
        self.now = now
        """Element sets and forecasts are chosen for this time."""
        self.drawn_fix_count = 0
        """Of the members of all cones so far."""
        self._files: dict[tuple[str, ReadOptions], DataFile] = {}

    def warn(self, code: Code, subject: str, text: str) -> None:
        self.warnings.append(Diagnostic(code, subject, text))

    def file(self, field: Field, name: str, options: ReadOptions) -> DataFile:
        if (name, options) not in self._files:
            from rephase_formats.readers import formats

            content = self._source.read(field, name)
            contents = formats.read_contents(content, name, options, self._source.companion)
            self._source.count_expanded(name, contents.expanded_bytes)
            for text in contents.warnings:
                self.warn(Code.DOUBTFUL_FILE, name, text)
            self._files[name, options] = DataFile(
                name,
                contents,
                Selector(
                    satellites_of(contents.element_sets, self.now),
                    _satellite_aliases,
                    contents.damaged,
                ),
                Selector(
                    contents.features, lambda it: (it.shared_name, it.identifier), contents.damaged
                ),
            )
        return self._files[name, options]

    def satellites(
        self, field: Field, file: DataFile, wanted: Sequence[str] | None
    ) -> list[Catalogued]:
        """The satellites that an entry takes from its file."""
        with coded(Code.INVALID_FILE, file.name):
            satellites = file.satellites.select(field / "select", wanted)
        self._warn_of_choice(file.name, [it for it in satellites if it.set_count > 1])
        for text in shared_number_warnings(file.name, satellites):
            self.warn(Code.DOUBTFUL_FILE, file.name, text)
        self._warn_of_age(file.name, satellites)
        self.warnings += fit_warnings(file.name, satellites, self.now)
        return satellites

    def _warn_of_choice(self, name: str, repeated: list[Catalogued]) -> None:
        if repeated:
            used = [f"{it.name} (epoch {rfc3339(it.elements.epoch)})" for it in repeated]
            self.warn(
                Code.SEVERAL_ELEMENT_SETS,
                repeated[0].name,
                f"{name}: has several element sets for one satellite; used the one nearest "
                f"{rfc3339(self.now)} for {listed(used, 3)}.",
            )

    def _warn_of_age(self, name: str, satellites: list[Catalogued]) -> None:
        def age(satellite: Catalogued) -> timedelta:
            epoch = satellite.elements.epoch
            return max(self.now - epoch, epoch - self.timeline.end)

        stale = sorted((it for it in satellites if age(it) > STALE_AGE), key=age, reverse=True)
        if stale:
            is_old = stale[0].elements.epoch < self.now
            side = "old when the plan starts" if is_old else "later than the horizon"
            self.warn(
                Code.STALE_ELEMENTS,
                stale[0].name,
                f"{name}: the elements of {listed([it.name for it in stale], 3)} are up to "
                f"{age(stale[0]).days:,} days {side}, so passes may come at other times; "
                "use elements from nearer start.",
            )


def _satellite_aliases(satellite: Catalogued) -> tuple[str, ...]:
    elements = satellite.elements
    return elements.name, str(elements.catalog_number), elements.object_id

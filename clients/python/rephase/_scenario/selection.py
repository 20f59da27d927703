"""Pick the satellites or targets of a file that `select` names."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Sequence

from rephase._files.records import nearest
from rephase._files.values import show
from rephase._scenario.document import Field
from rephase._text import listed

_LISTED_CHOICES = 8
_MAX_SUGGESTION_POOL = 20_000


def select(
    field: Field, wanted: Sequence[str], names: Sequence[str], aliases: Sequence[Sequence[str]]
) -> list[int]:
    """Indices into `names`, in the order asked for. Names differ; aliases may be shared."""
    exact = {name: index for index, name in enumerate(names)}
    known: dict[str, dict[int, None]] = defaultdict(dict)
    for index, (name, others) in enumerate(zip(names, aliases, strict=True)):
        for alias in filter(None, (name, *others)):
            known[_folded(alias)][index] = None
    chosen: dict[int, None] = {}
    for place, choice in enumerate(wanted):
        found = [exact[choice]] if choice in exact else list(known.get(_folded(choice), ()))
        if len(found) > 1:
            choices = listed([names[index] for index in found], _LISTED_CHOICES)
            raise (field / place).error(
                f"is {show(choice)}, which could be {choices}; give one of these, or its number."
            )
        found = found or _matching(choice, names)
        if not found:
            close = nearest(choice, names[:_MAX_SUGGESTION_POOL])
            cure = f"did you mean {show(close)}?" if close else "`rephase inspect` lists what is."
            raise (field / place).error(f"is {show(choice)}, which is not in the file; {cure}")
        chosen.update(dict.fromkeys(found))
    return list(chosen)


def _folded(alias: str) -> str:
    return (alias.lstrip("0") or "0") if alias.isdigit() else alias.casefold()


def _matching(pattern: str, names: Sequence[str]) -> list[int]:
    # Names have brackets in them, so only * and ? are special.
    matches = re.compile(fnmatch.translate(pattern.replace("[", "[[]")), re.IGNORECASE).match
    return [index for index, name in enumerate(names) if matches(name)]

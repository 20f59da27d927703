"""From a scenario and the files that it names to a ResolvedScenario."""

from rephase._scenario.resolution import resolve
from rephase._scenario.scenario import Scenario

__all__ = ["Scenario", "resolve"]

"""Turn a scenario's target entries into targets and rewards."""

from rephase._scenario.reading import Reading
from rephase._scenario.scenario import Source
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario


def add_targets(resolved: ResolvedScenario, source: Source, reading: Reading) -> None:
    timeline = reading.timeline
    for index, entry in enumerate(source.keys.targets):
        target = resolved.targets.add(name=entry.name)
        target.min_elevation_deg = source.keys.min_elevation_deg
        target.point.latitude_deg = entry.latitude_deg
        target.point.longitude_deg = entry.longitude_deg
        first = timeline.first_step_from(entry.start or timeline.start)
        end = timeline.first_step_from(entry.end or timeline.end)
        if end > first:
            resolved.rewards.target.append(index)
            resolved.rewards.first_step.append(first)
            resolved.rewards.step_count.append(end - first)
            resolved.rewards.reward.append(1 if entry.reward is None else entry.reward)
            resolved.rewards.min_satellites.append(entry.min_satellites or 1)

"""What a fleet earns from what it sees. It shares no code with the optimizer's scoring."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rephase_api.plan.v1.plan_pb2 import GoalScore
from rephase_api.stages import stage_times_s
from rephase_planning import coverage
from rephase_planning.arrays import FloatArray
from rephase_planning.coverage import Windows
from rephase_planning.demands import Demands
from rephase_planning.goals import Goals
from rephase_planning.instance import Instance
from rephase_planning.passes import NO_PASSES, Passes


@dataclass(frozen=True)
class Sightings:
    """What one satellite sees: at the steps, for time in view, and in passes, for other goals."""

    windows: Windows
    passes: Passes = NO_PASSES

    @classmethod
    def joined(cls, parts: Sequence["Sightings"]) -> "Sightings":
        if len(parts) == 1:
            return parts[0]
        windows = coverage.join([part.windows for part in parts])
        return cls(windows, Passes.joined([part.passes for part in parts]))

    def __len__(self) -> int:
        return len(self.windows.target) + len(self.passes)


def stage_rewards(instance: Instance, fleet: Sequence[Sightings]) -> FloatArray:
    """(stage,), from each satellite's sightings.

    A look counts in its own stage, with all that it adds to the looks of the stages before.
    """
    rewards = coverage.stage_rewards(instance.scenario, [one.windows for one in fleet])
    if not instance.goals:
        return rewards
    passes = instance.with_earlier([one.passes for one in fleet])
    claims = [instance.goals.claims(one) for one in passes]
    demands = Demands.exact(instance.goals, claims)
    first, end = np.hstack(list(map(demands.ranges, claims)))
    satellite = np.repeat(np.arange(len(claims)), [len(one.source) for one in claims])
    middles_s = [(p.start_s + p.end_s)[c.source] / 2 for p, c in zip(passes, claims, strict=True)]
    # Earlier passes come before the first stage, at -1.
    stage = np.searchsorted(stage_times_s(instance.scenario.horizon), np.concatenate(middles_s)) - 1
    was_met = np.zeros(len(demands.reward), dtype=bool)
    for last in np.unique(stage):
        so_far = stage <= last
        is_met = demands.count(satellite[so_far], first[so_far], end[so_far]) >= demands.threshold
        if last >= 0:
            rewards[last] += demands.reward[is_met & ~was_met].sum()
        was_met = is_met
    return rewards


def account_rewards(goals: Goals, fleet: Sequence[Passes]) -> FloatArray:
    """(account,), from each satellite's passes."""
    claims = [goals.claims(passes) for passes in fleet]
    demands = Demands.exact(goals, claims)
    earned = demands.reward * (demands.viewers(claims) >= demands.threshold)
    return np.bincount(demands.account, earned, len(goals.account_target)).astype(np.float64)


def goal_scores(
    instance: Instance, before: Sequence[Passes], after: Sequence[Passes]
) -> Iterator[GoalScore]:
    """One for each different goal, in order of its first target."""
    goals, entries = instance.goals, instance.scenario.goals
    keys = [entry.goal.SerializeToString() for entry in entries]
    numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
    of_entry = np.array([numbers[key] for key in keys], dtype=np.int64)
    baseline, earned = account_rewards(goals, before), account_rewards(goals, after)
    amounts = {"reward": earned, "baseline_reward": baseline, "most_reward": goals.most}
    counted = {"seen_count": earned, "baseline_seen_count": baseline, "wanted_count": goals.most}
    of_account = of_entry[goals.account_entry]
    sums = {name: np.bincount(of_account, one) for name, one in amounts.items()}
    weight, is_subject = np.ones((2, len(instance.scenario.targets)))
    for ensemble in instance.scenario.ensembles:
        members = slice(ensemble.first_target, ensemble.first_target + len(ensemble.weight))
        weight[members], is_subject[members] = ensemble.weight, np.arange(len(ensemble.weight)) == 0
    for name, one in counted.items():
        sums[name] = np.bincount(of_account, (one > 0) * weight[goals.account_target]).round(9)
    subject_counts = [is_subject[one.first_target :][: one.target_count].sum() for one in entries]
    sums["target_count"] = np.bincount(of_entry, subject_counts).astype(int)
    is_alone = np.ones(len(weight))
    for area in instance.scenario.areas:
        is_alone[area.first_target : area.first_target + area.target_count] = 0
    sums["is_of_areas"] = np.bincount(of_account, is_alone[goals.account_target]) == 0
    for key, number in numbers.items():
        score = GoalScore(**{name: column[number].item() for name, column in sums.items()})
        score.goal.MergeFromString(key)
        yield score

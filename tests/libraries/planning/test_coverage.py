from itertools import pairwise

import numpy as np
import pytest

from rephase_api.packed import pack, unpack
from rephase_api.problem.v1.problem_pb2 import RewardChunk
from rephase_api.scenario.v1.scenario_pb2 import ResolvedScenario
from rephase_planning import coverage
from rephase_planning.instance import reward_chunks

BOUNDARIES = [3, 10, 11, 30]


def windows_from(seen):
    """One window for each step, which is a valid if wasteful cut."""
    target, step = np.nonzero(seen)
    return coverage.Windows(target, step, step + 1)


@pytest.mark.parametrize("seed", range(40))
def test_stage_rewards_equal_a_count_over_every_cell(seed):
    random = np.random.default_rng(seed)
    reward, threshold = np.zeros((4, 30)), np.ones((4, 30))
    scenario = ResolvedScenario(horizon={"stage_boundaries": BOUNDARIES})
    for target in random.permutation(4):
        cuts = np.unique(random.integers(0, 31, size=6))
        for first, end in pairwise(cuts):
            if random.random() < 0.7:
                amount, needed = random.random(), random.integers(1, 4)
                reward[target, first:end], threshold[target, first:end] = amount, needed
                pack(
                    scenario.rewards,
                    target=[target],
                    first_step=[first],
                    step_count=[end - first],
                    reward=[amount],
                    min_satellites=[needed],
                )
    seen = random.random((3, 4, 30)) < 0.5
    seen[:, :, : BOUNDARIES[0]] = False

    by_step = (reward * (seen.sum(axis=0) >= threshold)).sum(axis=0)

    found = coverage.stage_rewards(scenario, [windows_from(one) for one in seen])
    assert found == pytest.approx(np.add.reduceat(by_step, BOUNDARIES[:-1]))


def test_no_rewards_earn_nothing():
    scenario = ResolvedScenario(horizon={"stage_boundaries": BOUNDARIES})
    seen = windows_from(np.ones((1, 30), bool)[:, 3:])
    assert coverage.stage_rewards(scenario, [seen]).tolist() == [0, 0, 0]


@pytest.mark.parametrize("run_count", [0, 1, 300_000])
def test_reward_chunks_fit_a_message_and_add_up_to_the_whole(run_count):
    runs = np.arange(run_count)
    whole = pack(RewardChunk(), target=runs, first_step=runs, step_count=runs, reward=runs / 2)

    chunks = list(reward_chunks(whole))

    assert [chunk.part for chunk in chunks] == list(range(len(chunks)))
    assert [chunk.more_parts for chunk in chunks] == [True] * (len(chunks) - 1) + [False]
    assert max(chunk.ByteSize() for chunk in chunks) < 2 << 20
    assert (np.concatenate([unpack(chunk, "reward")[0] for chunk in chunks]) == runs / 2).all()


def test_windows_are_cut_at_each_boundary_that_they_cross():
    first, end = np.triu_indices(31, 1)
    first, end = first[first >= BOUNDARIES[0]], end[first >= BOUNDARIES[0]]
    cut = coverage.Windows(np.arange(len(first)), first, end).cut_at(BOUNDARIES)
    expected = [
        (target, max(first[target], low), min(end[target], high))
        for low, high in pairwise(BOUNDARIES)
        for target in np.flatnonzero((first < high) & (end > low))
    ]
    assert list(zip(cut.target, cut.first_step, cut.end_step, strict=True)) == expected

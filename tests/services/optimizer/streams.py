"""A Problem as the messages that send it, and a client for them."""

import math

import numpy as np

from rephase_api.optimizer.v1 import optimizer_pb2 as api
from rephase_api.packed import CHUNK_BYTES, pack
from rephase_api.problem.v1 import problem_pb2


def parts_of(problem):
    """Each stage is one step long, and its cell i is target i at that step."""
    budgets = [
        api.Budget(delta_v_m_s=None if math.isinf(each) else each) for each in problem.budget_m_s
    ]
    counts = [len(stage.reward) for stage in problem.stages]
    header = api.ProblemHeader(
        stage_boundaries=range(len(counts) + 1), target_count=max(1, *counts), budgets=budgets
    )
    rewards = pack(
        problem_pb2.RewardChunk(),
        target=np.concatenate([np.arange(count) for count in counts]),
        first_step=np.repeat(np.arange(len(counts)), counts),
        step_count=np.ones(sum(counts)),
        reward=np.concatenate([stage.reward for stage in problem.stages]),
        min_satellites=np.concatenate([stage.threshold for stage in problem.stages]),
    )
    parts = [api.ProblemPart(header=header), api.ProblemPart(rewards=rewards)]
    for index, stage in enumerate(problem.stages):
        for satellite, choices in enumerate(stage.satellites):
            parts.extend(_block_parts(choices, satellite=satellite, stage=index))
    return parts


def _block_parts(choices, **place):
    count = len(choices.seen_cells)
    yield api.ProblemPart(
        visibility=pack(
            problem_pb2.VisibilityChunk(slot_count=choices.slot_count, **place),
            slot=np.repeat(np.arange(choices.slot_count), np.diff(choices.seen_starts)),
            target=choices.seen_cells,
            first_step=np.full(count, place["stage"]),
            step_count=np.ones(count),
        )
    )
    rows = CHUNK_BYTES // 8 // choices.slot_count
    for first in range(0, len(choices.delta_v_m_s), rows):
        costs = problem_pb2.CostChunk(slot_count=choices.slot_count, first_origin=first, **place)
        yield api.ProblemPart(costs=pack(costs, delta_v_m_s=choices.delta_v_m_s[first:][:rows]))
    if choices.edge_reward is not None:
        origin, destination = np.nonzero(choices.edge_reward)
        edges = pack(
            problem_pb2.EdgeRewardChunk(**place),
            origin=origin,
            destination=destination,
            reward=choices.edge_reward[origin, destination],
        )
        yield api.ProblemPart(edge_rewards=edges)


def solve_requests(problem, **options):
    yield api.SolveRequest(options=api.SolveOptions(**options))
    yield from (api.SolveRequest(part=part) for part in parts_of(problem))


def bound_requests(problem, **options):
    yield api.ComputeBoundRequest(options=api.BoundOptions(**options))
    yield from (api.ComputeBoundRequest(part=part) for part in parts_of(problem))


def submit_requests(problem, request_id="", attachment=b"", **options):
    submission = api.Submission(options=api.SolveOptions(**options), request_id=request_id)
    yield api.SubmitSolveRequest(submission=submission)
    yield from (api.SubmitSolveRequest(part=part) for part in parts_of(problem))
    for first in range(0, len(attachment), CHUNK_BYTES):
        yield api.SubmitSolveRequest(attachment=attachment[first : first + CHUNK_BYTES])
    yield api.SubmitSolveRequest(complete=True)


def solutions(responses):
    return (response.solution for response in responses if response.HasField("solution"))


def slots_of(solution):
    return np.array([path.slots for path in solution.paths])

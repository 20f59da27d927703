import numpy as np

from rephase_api import packed
from rephase_api.optimizer.v1 import optimizer_pb2
from rephase_api.problem.v1 import problem_pb2


def test_agrees_with_the_accessors_of_protobuf():
    rng = np.random.default_rng(0)
    for count in (0, 1, 15, 16, 17, 5000):
        target, reward = rng.integers(0, 2**32, count), rng.normal(size=count)
        plain = problem_pb2.RewardChunk(part=300, more_parts=True, target=target, reward=reward)
        chunk = problem_pb2.RewardChunk(part=300, more_parts=True)
        assert packed.pack(chunk, target=target, reward=reward) == plain
        arrays = packed.unpack(plain, "reward", "step_count", "target")
        assert [array.tolist() for array in arrays] == [reward.tolist(), [], target.tolist()]


def test_a_known_number_of_another_wire_type_is_not_misread():
    chunk = problem_pb2.CostChunk(delta_v_m_s=[1.0])
    chunk.MergeFromString(b"\x28\x07" + b"\xa3\x06\xa4\x06")  # Field 5 as a varint; a group.
    assert packed.unpack(chunk, "delta_v_m_s")[0].tolist() == [1.0]


def test_reading_an_unset_part_leaves_the_message_as_it_was():
    part = optimizer_pb2.ProblemPart(costs=problem_pb2.CostChunk(delta_v_m_s=[1.0]))
    packed.unpack(part.visibility, "slot")
    assert part.WhichOneof("content") == "costs"

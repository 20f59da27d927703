import math

import numpy as np
import pytest

from rephase_api import packed
from rephase_api.transfer.v1 import transfer_pb2
from rephase_services.errors import InvalidFieldError
from tests.services.transfer import calls, reference

ORBIT = calls.circular(600, 53, 20, 70)
SLOTS = calls.grid(90, ((0, 0), (1, 0), (0, -1)))


def sketches(message, **request):
    """For each (stage, origin, destination): departure, arrival and lag."""
    found = {}
    request = transfer_pb2.DescribeTransitsRequest(mover=message, **request)
    for response in calls.SERVICE.DescribeTransits(request, None):
        assert response.ByteSize() < 4 << 20
        fields = ("origin", "destination", "departure_s", "arrival_s", "lag_deg")
        columns = (column.tolist() for column in packed.unpack(response.transits, *fields))
        for origin, destination, *sketch in zip(*columns, strict=True):
            found[response.transits.stage, origin, destination] = sketch
    return found


@pytest.mark.parametrize("budget_m_s", [None, 200, 0])
def test_exactly_the_moves_that_a_budget_allows_are_sketched(budget_m_s):
    message = calls.mover(ORBIT, [SLOTS] * 2, max_burn_m_s=300)
    first, second = calls.costs(message)[0]
    most_m_s = 1e9 if budget_m_s is None else budget_m_s
    expected = {
        (stage, *move)
        for stage, (costs, total) in enumerate([(first, first), (second, first.T + second)])
        for move in np.argwhere((costs > 0) & (total <= most_m_s)).tolist()
    }
    assert set(sketches(message, budget_m_s=budget_m_s)) == expected


def test_a_sketch_has_the_times_of_the_real_burns():
    found = sketches(calls.mover(ORBIT, [SLOTS] * 2))
    for origin, destination in np.random.default_rng(0).integers(len(SLOTS), size=(20, 2)).tolist():
        _, transfer = calls.fly(calls.path_mover(ORBIT, [SLOTS[origin], SLOTS[destination]]))
        entry, leaving = transfer.impulses[-2:]
        departure_s, arrival_s, lag_deg = found[1, origin, destination]
        start_s = calls.START.timestamp()
        assert reference.seconds(entry.time) - start_s == pytest.approx(departure_s, abs=60)
        assert reference.seconds(leaving.time) - start_s == pytest.approx(arrival_s, abs=200)
        assert math.copysign(1, lag_deg) == math.copysign(1, entry.delta_v_rtn_m_s[1])


def test_published_moves_have_no_sketch():
    with pytest.raises(InvalidFieldError, match="cannot be flown"):
        sketches(calls.mover(ORBIT, [SLOTS], cost_model="COST_MODEL_PUBLISHED"))

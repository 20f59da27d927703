"""The visibility service's RPCs."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import grpc

from rephase_api import limits, packed
from rephase_api.diagnostics import Diagnostic, add_warnings
from rephase_api.problem.v1 import problem_pb2
from rephase_api.visibility.v1 import visibility_pb2, visibility_pb2_grpc
from rephase_services import validation
from rephase_services.arrays import FloatArray
from rephase_services.errors import InvalidFieldError
from rephase_services.orbits.messages import read_orbit
from rephase_services.runtime.service import ServiceSettings
from rephase_services.visibility import messages, parallel, sizing
from rephase_services.visibility.rules import Sensor
from rephase_services.visibility.search import Block, Search, SlotObserver, StageWindows, by_stage
from rephase_services.visibility.slots import generate_slots
from rephase_services.visibility.transits.moves import Moves

_ROWS_IN_CHUNK = packed.CHUNK_BYTES // 16  # a window or an edge reward takes up to 16 bytes
_ANY_START_UNIX_S = 946728000.0  # a grid depends on the orbit's size and tilt alone


@contextmanager
def mount(server: grpc.Server, settings: ServiceSettings) -> Iterator[tuple[str, ...]]:
    visibility_pb2_grpc.add_VisibilityServiceServicer_to_server(VisibilityServicer(), server)
    yield (visibility_pb2.DESCRIPTOR.services_by_name["VisibilityService"].full_name,)


class VisibilityServicer(visibility_pb2_grpc.VisibilityServiceServicer):
    def GenerateSlots(
        self, request: visibility_pb2.GenerateSlotsRequest, context: grpc.ServicerContext
    ) -> visibility_pb2.GenerateSlotsResponse:
        orbit = read_orbit("orbit", request.orbit, _ANY_START_UNIX_S)
        grid = messages.read_grid("grid", request.grid)
        budget_m_s = None
        if request.HasField("budget_m_s"):
            budget_m_s = validation.in_range("budget_m_s", request.budget_m_s, 0)
        inclination, raan, phase = generate_slots(orbit, grid, budget_m_s).T
        response = visibility_pb2.GenerateSlotsResponse()
        packed.pack(
            response.slots, inclination_deg=inclination, raan_deg=raan, arg_latitude_deg=phase
        )
        return response

    def ComputeVisibility(
        self,
        request_iterator: Iterable[visibility_pb2.ComputeVisibilityRequest],
        context: grpc.ServicerContext,
    ) -> Iterator[visibility_pb2.ComputeVisibilityResponse]:
        with _stopping(context) as stop:
            search, requests = messages.read_search(request_iterator, stop)
            reader = _ObserverReader(search)
            found = parallel.in_order(search.find_windows, reader.blocks(requests), search.is_light)
            for chunk in _window_chunks(by_stage(search.horizon, found)):
                if stop.is_set():
                    return
                warnings, reader.warnings = reader.warnings, []
                response = visibility_pb2.ComputeVisibilityResponse(visibility=chunk)
                yield add_warnings(response, warnings)

    def ScoreTransits(
        self,
        request_iterator: Iterable[visibility_pb2.ScoreTransitsRequest],
        context: grpc.ServicerContext,
    ) -> Iterator[visibility_pb2.ScoreTransitsResponse]:
        # numba is slow to import, so only the calls that need it do.
        from rephase_services.visibility.transits.scoring import score_transits

        with _stopping(context) as stop:
            search, requests = messages.read_search(request_iterator, stop)
            observer = messages.read_transit_observer(next(requests, None), search.horizon)
            _ObserverReader(search).admit(observer)
            batches = (messages.read_moves(each, observer, search.horizon) for each in requests)
            for moves, reward in score_transits(search, observer, batches):
                if stop.is_set():
                    return
                for chunk in _edge_chunks(observer.satellite.index, moves, reward):
                    yield visibility_pb2.ScoreTransitsResponse(edge_rewards=chunk)

    def ComputePasses(
        self,
        request_iterator: Iterable[visibility_pb2.ComputePassesRequest],
        context: grpc.ServicerContext,
    ) -> Iterator[visibility_pb2.ComputePassesResponse]:
        from rephase_services.visibility.passes.messages import pass_chunks, read_search

        with _stopping(context) as stop:
            search, observers = read_search(request_iterator, stop)
            for observer, passes in search.passes(observers):
                for response in pass_chunks(observer, passes, search.with_off_nadir):
                    if stop.is_set():
                        return
                    yield response


class _ObserverReader:
    """Reads the observers of one call, limits the answer's size, and collects warnings."""

    def __init__(self, search: Search) -> None:
        self.warnings: list[Diagnostic] = []
        self._search = search
        self._warned: set[Sensor] = set()
        self._answer_bytes = 0.0

    def blocks(
        self, requests: Iterable[visibility_pb2.ComputeVisibilityRequest]
    ) -> Iterator[Block]:
        search = self._search
        for request in requests:
            if request.HasField("slots"):
                observer = messages.read_slot_observer("slots", request.slots, search.horizon)
                self.admit(observer)
                yield from search.blocks(observer)
            elif request.HasField("ephemeris"):
                yield from search.blocks(
                    messages.read_ephemeris_observer("ephemeris", request.ephemeris, search.horizon)
                )
            else:
                raise messages.out_of_order(request, "slots or ephemeris")

    def admit(self, observer: SlotObserver) -> None:
        summary, horizon = self._search.summary, self._search.horizon
        satellite, sensor = observer.satellite, observer.sensor
        slot_count = sum(map(len, satellite.offsets_deg)) / horizon.stage_count
        self._answer_bytes += sizing.answer_bytes(
            summary, horizon, satellite.orbit, sensor, slot_count
        )
        if self._answer_bytes > limits.MAX_JOB_BYTES:
            raise InvalidFieldError(
                "slots",
                f"would bring the windows to about {self._answer_bytes / 2**30:,.0f} GB, past the "
                f"limit of {limits.MAX_JOB_BYTES >> 30} GB; use fewer slots, targets or "
                "satellites, or a shorter horizon.",
            )
        warning = sizing.coarse_step_warning(
            summary, horizon, satellite.name, satellite.orbit, sensor
        )
        if warning and sensor not in self._warned:
            self._warned.add(sensor)
            self.warnings.append(warning)


@contextmanager
def _stopping(context: grpc.ServicerContext) -> Iterator[threading.Event]:
    """An event that stops the call's threads when the caller leaves or the call fails."""
    stop = threading.Event()
    context.add_callback(stop.set)
    try:
        yield stop
    finally:
        stop.set()


def _edge_chunks(
    satellite: int, moves: Moves, reward: FloatArray
) -> Iterator[problem_pb2.EdgeRewardChunk]:
    kept = reward.nonzero()[0]
    for first in range(0, len(kept), _ROWS_IN_CHUNK):
        some = kept[first : first + _ROWS_IN_CHUNK]
        yield packed.pack(
            problem_pb2.EdgeRewardChunk(satellite=satellite, stage=moves.stage),
            origin=moves.origin[some],
            destination=moves.destination[some],
            reward=reward[some],
        )


def _window_chunks(stages: Iterable[StageWindows]) -> Iterator[problem_pb2.VisibilityChunk]:
    part = 0
    for found in stages:
        count = found.windows.shape[1]
        for first in range(0, max(count, found.is_last), _ROWS_IN_CHUNK):
            end = first + _ROWS_IN_CHUNK
            more_parts = end < count or not found.is_last
            chunk = problem_pb2.VisibilityChunk(
                satellite=found.satellite,
                stage=found.stage,
                slot_count=found.slot_count,
                part=part,
                more_parts=more_parts,
            )
            slot, target, first_step, step_count = found.windows[:, first:end]
            yield packed.pack(
                chunk, slot=slot, target=target, first_step=first_step, step_count=step_count
            )
            part = part + 1 if more_parts else 0

"""The transfer service over gRPC."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
import numpy as np

from rephase_api import packed
from rephase_api.diagnostics import add_warnings
from rephase_api.transfer.v1 import transfer_pb2, transfer_pb2_grpc
from rephase_services import validation
from rephase_services.errors import InvalidFieldError, OrbitDecayedError
from rephase_services.orbits.propagation import PropagationError
from rephase_services.runtime.service import ServiceSettings
from rephase_services.transfer import path
from rephase_services.transfer.drift import messages as drift_messages
from rephase_services.transfer.drift.flight import DriftFlight
from rephase_services.transfer.drift.lattice import lay_out
from rephase_services.transfer.messages import is_drift, read_model, write_transfer
from rephase_services.transfer.model import ManoeuvreModel
from rephase_services.transfer.mover import Mover

# How many of each fill a chunk, by the bytes that one takes.
_COSTS = packed.CHUNK_BYTES // 8
_TRANSITS = packed.CHUNK_BYTES // 16
_POSITIONS = packed.CHUNK_BYTES // 24
_STATES = packed.CHUNK_BYTES // 56
_MAX_ARC_STATES = 10_000_000
"""Bounds the answer to a tiny `arc_step_s`, at 560 MB."""


class TransferServicer(transfer_pb2_grpc.TransferServiceServicer):
    def ComputeCosts(
        self, request: transfer_pb2.ComputeCostsRequest, context: grpc.ServicerContext
    ) -> Iterator[transfer_pb2.ComputeCostsResponse]:
        model = read_model(request.mover)
        for rows in model.costs(_COSTS):
            response = add_warnings(transfer_pb2.ComputeCostsResponse(), rows.warnings)
            chunk = response.costs
            chunk.satellite, chunk.stage = model.mover.satellite.index, rows.stage
            chunk.slot_count, chunk.first_origin = rows.delta_v_m_s.shape[1], rows.first_origin
            packed.pack(chunk, delta_v_m_s=rows.delta_v_m_s)
            yield response

    def DescribeTransits(
        self, request: transfer_pb2.DescribeTransitsRequest, context: grpc.ServicerContext
    ) -> Iterator[transfer_pb2.DescribeTransitsResponse]:
        model = read_model(request.mover)
        for stage, revolutions, moves in model.transits(_budget_m_s(request), _TRANSITS):
            response = transfer_pb2.DescribeTransitsResponse()
            chunk = response.transits
            chunk.satellite, chunk.stage = model.mover.satellite.index, stage
            chunk.revolutions = revolutions
            packed.pack(
                chunk,
                origin=moves.origin,
                destination=moves.destination,
                departure_s=moves.entry_s,
                arrival_s=moves.exit_s,
                lag_deg=moves.lag_deg,
            )
            yield response

    def FlyPath(
        self, request: transfer_pb2.FlyPathRequest, context: grpc.ServicerContext
    ) -> Iterator[transfer_pb2.FlyPathResponse]:
        yield from (_fly_drift if is_drift(request.mover.settings) else _fly_slots)(request)

    def LayOutLattice(
        self, request: transfer_pb2.LayOutLatticeRequest, context: grpc.ServicerContext
    ) -> Iterator[transfer_pb2.LayOutLatticeResponse]:
        drifter = drift_messages.read_drifter(request.mover)
        with _refusing_decay(drifter.mover):
            lattice = lay_out(drifter, _budget_m_s(request), drift_messages.read_arc_count(request))
        yield from drift_messages.write_lattice(drifter.mover.satellite.index, lattice)


@contextmanager
def mount(server: grpc.Server, settings: ServiceSettings) -> Iterator[tuple[str, ...]]:
    transfer_pb2_grpc.add_TransferServiceServicer_to_server(TransferServicer(), server)
    yield (transfer_pb2.DESCRIPTOR.services_by_name["TransferService"].full_name,)


@contextmanager
def _refusing_decay(mover: Mover) -> Iterator[None]:
    try:
        yield
    except PropagationError as error:
        name = mover.label
        raise OrbitDecayedError(
            "mover.satellite.orbit", f"of {name}", str(error), name=name
        ) from None


def _budget_m_s(
    request: transfer_pb2.DescribeTransitsRequest | transfer_pb2.LayOutLatticeRequest,
) -> float:
    if request.HasField("budget_m_s"):
        return validation.in_range("budget_m_s", request.budget_m_s, 0)
    return math.inf


def _fly_drift(request: transfer_pb2.FlyPathRequest) -> Iterator[transfer_pb2.FlyPathResponse]:
    drifter = drift_messages.read_drifter(request.mover)
    if request.drift_burns:
        _check_arc_step(drifter.mover, validation.positive("arc_step_s", request.arc_step_s))
        with _refusing_decay(drifter.mover):
            arcs = drift_messages.read_burns(drifter, request).arcs()
            yield from _arc_chunks(arcs, request.arc_step_s)
        return
    chain = drift_messages.read_chain(drifter, request.drift_arcs)
    with _refusing_decay(drifter.mover):
        flight = DriftFlight(drifter, chain)
        # The ephemeris is for scoring, so it follows the arcs that the plan was chosen by.
        responses = _flight(flight, request, flight.planned_path())
        yield add_warnings(next(responses), flight.warnings())
        yield from responses


def _fly_slots(request: transfer_pb2.FlyPathRequest) -> Iterator[transfer_pb2.FlyPathResponse]:
    for field in ("drift_arcs", "drift_burns"):
        if getattr(request, field):
            raise InvalidFieldError(
                field, "is set, but the strategy is slots; give STRATEGY_DRIFT, or leave it out."
            )
    model = read_model(request.mover)
    for stage, offsets_deg in enumerate(model.mover.satellite.offsets_deg):
        if len(offsets_deg) != 1:
            raise InvalidFieldError(
                f"mover.satellite.slot_sets[{stage}]",
                f"has {len(offsets_deg):,} slots; give only the one chosen.",
            )
    with _refusing_decay(model.mover):
        yield from _flight(model, request)


def _check_arc_step(mover: Mover, arc_step_s: float) -> None:
    if arc_step_s != 0:
        boundaries = mover.horizon.stage_boundaries
        duration_s = (boundaries[-1] - boundaries[0]) * mover.horizon.step_s
        validation.in_range("arc_step_s", arc_step_s, duration_s / _MAX_ARC_STATES)


def _flight(
    model: ManoeuvreModel,
    request: transfer_pb2.FlyPathRequest,
    ephemeris_arcs: list[path.Arc] | None = None,
) -> Iterator[transfer_pb2.FlyPathResponse]:
    _check_arc_step(model.mover, request.arc_step_s)
    transfers = []
    for transfer in model.transfers():
        transfers.append(transfer)
        message = write_transfer(transfer, request.mover.horizon.start)
        yield transfer_pb2.FlyPathResponse(transfer=message)
    arcs = model.arcs(transfers)
    if request.with_ephemeris:
        yield from _ephemeris(model.mover, ephemeris_arcs or arcs)
    if request.arc_step_s:
        yield from _arc_chunks(arcs, request.arc_step_s)


def _ephemeris(mover: Mover, arcs: list[path.Arc]) -> Iterator[transfer_pb2.FlyPathResponse]:
    horizon, known, position_km = mover.horizon, range(0), np.empty((0, 3))
    for stage in range(horizon.stage_count):
        steps = horizon.steps(stage)
        for first in steps[::_POSITIONS]:
            end = min(first + _POSITIONS, steps.stop)
            # An arc is flown from its start, so later stages are sampled in the same flight.
            if end > known.stop:
                known = range(first, min(first + _POSITIONS, horizon.stage_boundaries[-1]))
                times_s = horizon.step_times_s(np.arange(known.start, known.stop))
                position_km = path.positions_km(arcs, times_s)
            response = transfer_pb2.FlyPathResponse()
            chunk = response.ephemeris
            chunk.satellite, chunk.stage, chunk.first_step = mover.satellite.index, stage, first
            packed.pack(chunk, position_teme_km=position_km[first - known.start :][: end - first])
            yield response


def _arc_chunks(arcs: list[path.Arc], step_s: float) -> Iterator[transfer_pb2.FlyPathResponse]:
    for number, arc in enumerate(arcs):
        for times_s in path.arc_times_s(arc, step_s, _STATES):
            states = arc.states(times_s)
            response = transfer_pb2.FlyPathResponse()
            response.arc.arc = number
            packed.pack(
                response.arc,
                time_s=times_s,
                position_teme_km=states[:, :3],
                velocity_teme_km_s=states[:, 3:],
            )
            yield response

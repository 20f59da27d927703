"""Culling never changes an answer."""

import os

import numpy as np
import pytest
from sgp4.api import Satrec

from rephase_services.errors import InvalidFieldError
from rephase_services.orbits import frames
from rephase_services.orbits.propagation import PropagationError
from rephase_services.visibility import search, servicer
from tests.services.visibility import dense
from tests.services.visibility import random_scenes as draw
from tests.services.visibility.calls import (
    SERVICER,
    Context,
    Scene,
    circular,
    ephemeris,
    from_record,
    observer,
    phases,
    point,
)


def random_case(seed):
    rng = np.random.default_rng(seed)
    step_s = rng.choice([7.5, 60, 100, 900, 40_000], p=[0.2, 0.3, 0.3, 0.15, 0.05])
    targets = draw.random_targets(rng, 300 * step_s)
    boundaries = int(rng.choice([0, 17])), 100, 101, 300
    scene = Scene(targets, boundaries, step_s, draw.random_runs(rng, len(targets), 300))
    orbit = draw.random_orbit(rng)
    own_deg = getattr(orbit, orbit.WhichOneof("kind")).inclination_deg
    tilt_deg = rng.uniform(0, 9) * (1 if own_deg < 90 else -1)
    offsets_deg = phases(rng.integers(1, 14), [(0, 0), (tilt_deg, 0), (0, -400)])
    offsets_deg += [(tilt_deg, 3, phase) for phase in (-1e-15, 0, 0, *rng.uniform(-720, 720, 4))]
    return scene, orbit, rng.permutation(offsets_deg), draw.random_sensor(rng)


@pytest.mark.parametrize("seed", range(int(os.environ.get("REPHASE_TEST_SEEDS", 120))))
def test_slots_see_what_dense_propagation_sees(seed, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(search, "_FEWEST_ESTIMATES", 0)
    scene, orbit, offsets_deg, sensor = random_case(seed)
    try:
        expected = dense.seen(scene, orbit, offsets_deg, **sensor)
    except PropagationError:
        with pytest.raises(InvalidFieldError, match=r"decayed|re-entered"):
            scene.seen(observer(orbit, offsets_deg, **sensor))
    else:
        assert np.array_equal(scene.seen(observer(orbit, offsets_deg, **sensor)), expected)


@pytest.mark.parametrize("seed", range(10))
def test_blocks_and_chunks_of_any_size_give_the_same_windows(seed, monkeypatch):
    scene, orbit, offsets_deg, sensor = random_case(seed)
    scene = Scene(scene.targets, scene.boundaries, 60, scene.runs)
    whole = scene.seen(observer(orbit, offsets_deg, **sensor))
    monkeypatch.setattr(search, "_LONGEST_BLOCK", 37)
    monkeypatch.setattr(search, "_POSITIONS_AT_ONCE", 200)
    monkeypatch.setattr(servicer, "_ROWS_IN_CHUNK", 11)
    assert np.array_equal(scene.seen(observer(orbit, offsets_deg, **sensor)), whole)


@pytest.mark.parametrize(("phase_count", "first_phase_deg"), [(2, 0), (2, 40), (5, 0)])
def test_sgp4_decides_at_the_very_edge_of_a_rule(phase_count, first_phase_deg):
    """Each target's mask is within a metre of a slot's elevation at one step."""
    rng = np.random.default_rng(phase_count)
    orbit, offsets_deg = draw.random_orbit(rng, ("drag",)), phases(phase_count)
    targets = [point(*rng.uniform((-60, -180), (60, 180))) for _ in range(60)]
    scene = Scene(targets, (0, 1200), 60)
    sidereal_rad = frames.sidereal_angle_rad(scene.start_unix_s, scene.times_s)
    path_km = frames.earth_fixed(dense.slot_path_km(scene, orbit, offsets_deg[1]), sidereal_rad)
    for target in targets:
        places, _ = dense.places_of(scene, target, sidereal_rad)
        sight_km = path_km - places.position_km
        sine = (sight_km @ places.up / np.linalg.norm(sight_km, axis=1)).max()
        target.min_elevation_deg = np.degrees(np.arcsin(sine)) + rng.choice([-1e-5, 1e-5])
    scene = Scene(targets, (0, 1, 1200), 60)
    expected = dense.seen(scene, orbit, offsets_deg)
    assert 15 < expected[1].sum() < 45
    first_deg = np.add(offsets_deg, (0, 0, first_phase_deg))
    seen = scene.seen(observer(orbit, first_deg, offsets_deg))
    assert np.array_equal(seen[..., 1:], expected[..., 1:])


@pytest.mark.parametrize("phase_count", [1, 5])
def test_the_index_of_many_targets_loses_none(phase_count):
    rng = np.random.default_rng(phase_count)
    targets = [point(*rng.uniform((-90, -180, 0, 0), (90, 180, 9, 40))) for _ in range(1500)]
    scene = Scene(targets, (0, 150), 100, draw.random_runs(rng, len(targets), 150))
    expected = dense.seen(scene, circular(), phases(phase_count))
    assert expected.sum() > 1000
    assert np.array_equal(scene.seen(observer(circular(), phases(phase_count))), expected)


@pytest.mark.parametrize("name", ["decaying_2026-04", "weather_2026-04"])
def test_real_orbits_are_followed_exactly_or_refused(name, test_data):
    lines = (test_data / "tle" / f"{name}.tle").read_text().splitlines()
    rng = np.random.default_rng(0)
    targets = [point(*rng.uniform((-80, -180), (80, 180)), mask_deg=5) for _ in range(5)]
    followed = 0
    for first, second in zip(lines[1::3], lines[2::3], strict=True):
        orbit = from_record(Satrec.twoline2rv(first, second))
        scene = Scene(targets, (0, 300), 600, start_unix_s=orbit.elements.epoch.seconds + 86400)
        try:
            seen = scene.seen(observer(orbit, phases(4)))
        except InvalidFieldError:
            assert orbit.elements.mean_motion_rev_day > 16
        else:
            assert np.array_equal(seen, dense.seen(scene, orbit, phases(4)))
            followed += 1
    assert followed > 40


def test_each_stage_may_have_its_own_slots():
    scene = Scene([point(40, 10), point(-20, 100)], (0, 400, 800, 1200))
    sets = phases(4), phases(9, [(2, 1)]), phases(9, [(2, 1)])
    seen = scene.seen(observer(circular(), *sets))
    for stage, offsets_deg in enumerate(sets):
        steps = slice(*scene.boundaries[stage : stage + 2])
        expected = dense.seen(scene, circular(), offsets_deg)[..., steps]
        assert expected.any()
        assert np.array_equal(seen[: len(offsets_deg), :, steps], expected)


@pytest.mark.parametrize("seed", range(int(os.environ.get("REPHASE_TEST_SEEDS", 40))))
def test_a_path_that_changes_its_phase_sees_what_dense_propagation_sees(seed, monkeypatch):
    monkeypatch.setattr(search, "_LONGEST_BLOCK", (37, 150, 1000)[seed % 3])
    scene, orbit, offsets_deg, sensor = random_case(seed)
    scene = Scene(scene.targets, scene.boundaries, 100, scene.runs)
    sets = np.tile(offsets_deg[: 1 + seed % 2], (3, 1, 1))
    sets[..., 2] = np.random.default_rng(seed).uniform(-400, 400, sets.shape[:2])
    seen = scene.seen(observer(orbit, *sets, **sensor))
    for stage, own_deg in enumerate(sets):
        steps = slice(*scene.boundaries[stage : stage + 2])
        expected = dense.seen(scene, orbit, own_deg, **sensor)
        assert np.array_equal(seen[..., steps], expected[..., steps])


def test_an_ephemeris_sees_what_its_slot_does():
    scene = Scene(draw.random_targets(np.random.default_rng(1), 60_000), (0, 400, 1000))
    path_km = dense.slot_path_km(scene, circular(), (0, 0, 0))
    pieces = ephemeris(path_km[:400], 0, 0), ephemeris(path_km[400:], 1, 400)
    assert scene.seen(*pieces).any()
    assert np.array_equal(scene.seen(*pieces), scene.seen(observer(circular())))


def test_chunks_come_in_order_and_count_their_parts(monkeypatch):
    monkeypatch.setattr(servicer, "_ROWS_IN_CHUNK", 3)
    monkeypatch.setattr(search, "_LONGEST_BLOCK", 300)
    scene = Scene([point(40, 10)], (0, 1000, 1500), runs=[(0, 0, 1000, 1)])
    answers = scene.answers(
        observer(circular(), phases(6), index=7),
        ephemeris(np.empty((0, 3)), 1, 1000),
        observer(circular(), index=2),
    )
    ends, part = [], 0
    for chunk in (answer.visibility for answer in answers):
        assert chunk.part == part
        part = part + 1 if chunk.more_parts else 0
        ends += [] if chunk.more_parts else [(chunk.satellite, chunk.stage, chunk.slot_count)]
    assert ends == [(7, 0, 6), (7, 1, 6), (0, 1, 1), (2, 0, 1), (2, 1, 1)]
    assert len(answers) > len(ends)


def test_no_targets_give_empty_chunks():
    (answer,) = Scene([]).answers(observer(circular(), phases(3)))
    assert (answer.visibility.slot_count, len(answer.visibility.slot)) == (3, 0)


def test_work_ends_when_the_caller_leaves(monkeypatch):
    looked = []
    look = search.Search.find_windows
    monkeypatch.setattr(
        search.Search, "find_windows", lambda *args: looked.append(1) or look(*args)
    )
    context = Context()
    requests = Scene([point(40, 10)]).requests(*[observer(circular(), phases(6))] * 50)
    answers = SERVICER.ComputeVisibility(requests, context)
    next(answers)
    for callback in context.callbacks:
        callback()
    assert list(answers) == []
    assert len(looked) < 10

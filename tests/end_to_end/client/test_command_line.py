import os
import pty
import select
import signal
import socket
import stat
import subprocess
import sys
import time

import psutil
import pytest

import rephase
from rephase_api.optimizer.v1.optimizer_pb2 import SolveResponse
from tests.end_to_end.client import small
from tests.end_to_end.client.relay import Relay
from tests.processes import Service


@pytest.fixture
def path(tmp_path):
    return small.write(tmp_path, small.keys())


def wait_until(condition, timeout_s=120):
    deadline_s = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.02)
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def solving(tmp_path, tmp_path_factory):
    """A command on a terminal that shows a first reward, its descendants, and its TMPDIR."""
    folder = tmp_path_factory.mktemp("t")
    screen, terminal = pty.openpty()
    command = small.launch(
        *("plan", small.write(tmp_path, small.slow_keys()), "--json"),
        env={"TMPDIR": str(folder), "TERM": "xterm"},
        stderr=terminal,
        start_new_session=True,
    )
    shown = bytearray()

    def shows_a_reward():
        assert command.poll() is None, shown
        if select.select([screen], [], [], 0)[0]:
            shown.extend(os.read(screen, 1 << 16))
        return b"Solving: reward" in shown

    try:
        wait_until(shows_a_reward)
        yield command, psutil.Process(command.pid).children(recursive=True), folder
    finally:
        command.kill()
        command.communicate()
        os.close(screen)
        os.close(terminal)


def test_ctrl_c_gives_the_best_plan_so_far_and_leaves_nothing(solving):
    command, descendants, folder = solving

    os.killpg(command.pid, signal.SIGINT)

    plan = small.strict_json(command.communicate(timeout=120)[0])
    assert (command.returncode, plan["termination"]) == (0, "TERMINATION_CANCELLED")
    assert plan["reward"] >= plan["baseline_reward"] > 0
    assert "flown_reward" in plan
    wait_until(lambda: not any(map(is_alive, descendants)), timeout_s=10)
    assert not list(folder.iterdir())


def test_embedded_services_are_private_and_do_not_outlive_a_killed_client(solving):
    command, descendants, _ = solving
    listening = [one for child in descendants for one in child.net_connections("all") if one.laddr]
    assert {one.family for one in listening} == {socket.AF_UNIX}
    folder = os.path.dirname(listening[0].laddr)  # noqa: PTH120
    assert stat.S_IMODE(os.stat(folder).st_mode) == 0o700  # noqa: PTH116

    command.kill()

    wait_until(lambda: not any(map(is_alive, descendants)), timeout_s=10)
    assert not os.path.exists(folder)  # noqa: PTH110


def test_embedded_services_give_the_same_plan_from_an_awkward_place(plan, path, tmp_path):
    folder = tmp_path / ("long name? 100% " * 10)
    folder.mkdir()
    (tmp_path / "sgp4.py").write_text("raise SystemExit('shadowed')")
    oddities = {"grpc_proxy": "http://127.0.0.1:1", "PYTHONIOENCODING": "latin-1"}

    command = small.launch(
        "plan",
        path.name,
        "--out",
        "out",
        env={"TMPDIR": str(folder), **oddities},
        cwd=tmp_path,
        encoding="latin-1",
    )

    assert "proven optimal" in command.communicate()[0]
    assert small.without_times(rephase.Plan.load(tmp_path / "out")) == small.without_times(plan)


def test_a_client_starts_its_services_again_if_they_die(scenario, plan):
    others = set(psutil.Process().children())
    with rephase.Client() as client:
        client.evaluate(scenario, plan)
        (child,) = set(psutil.Process().children()) - others
        child.kill()
        # It shows as a zombie while its other threads are still ending.
        wait_until(lambda: not is_alive(child) and child.num_threads() <= 1)

        assert client.evaluate(scenario, plan).reward == plan.reward
    assert set(psutil.Process().children()) <= others


def forks_of(child):
    """Visibility's process, and the solver's worker, which leads a session of its own."""
    visibility, worker = sorted(child.children(), key=lambda one: os.getsid(one.pid) == one.pid)
    return visibility, worker


only_with_forks = pytest.mark.skipif(sys.platform != "linux", reason="Only there do they fork.")


@only_with_forks
def test_the_services_end_as_one_and_start_again_if_visibility_dies(scenario, plan):
    others = set(psutil.Process().children())
    with rephase.Client() as client:
        assert client.plan(scenario).reward == plan.reward
        (child,) = set(psutil.Process().children()) - others
        visibility, worker = forks_of(child)
        visibility.kill()
        wait_until(lambda: not (is_alive(child) or is_alive(worker)) and child.num_threads() <= 1)

        assert client.plan(scenario).reward == plan.reward
    assert set(psutil.Process().children()) <= others


@only_with_forks
def test_a_forked_worker_that_dies_is_replaced(scenario, plan):
    others = set(psutil.Process().children())
    with rephase.Client() as client:
        assert client.plan(scenario).reward == plan.reward
        (child,) = set(psutil.Process().children()) - others
        visibility, worker = forks_of(child)
        assert worker.cmdline() == child.cmdline()
        worker.kill()
        wait_until(lambda: not is_alive(worker) and worker.num_threads() <= 1)

        assert client.plan(scenario).reward == plan.reward
        _, replacement = forks_of(child)
    assert not replacement.is_running()
    assert not visibility.is_running()


def test_json_is_alone_on_standard_output(services, tmp_path):
    path = small.write(tmp_path, small.keys(transfer={"cost_model": "published"}))

    planned = small.invoke("plan", path, "--json", "--method", "rhp", *services.flags)
    (tmp_path / "plan.json").write_text(planned.stdout)
    scored = small.invoke("evaluate", path, tmp_path / "plan.json", "--json", *services.flags)
    bound = small.invoke("bound", path, "--json", *services.flags)

    plan = small.strict_json(planned.stdout)
    assert plan["options"]["method"] == "METHOD_RHP"
    assert plan["satellites"][0]["burns"] == []
    assert plan["reward"] == small.strict_json(scored.stdout)["reward"]
    assert plan["reward"] <= small.strict_json(bound.stdout)["upper_bound"]
    assert planned.stderr.count("cannot be flown") == 1


def test_the_model_is_exported_whole_or_not_at_all(services, path, tmp_path):
    model = tmp_path / "model.mps"
    model.write_text("earlier")

    failed = small.invoke("export-model", path, model, *services.flags, "--stages", 0)
    assert (failed.exit_code, model.read_text()) == (2, "earlier")
    small.invoke("export-model", path, model, *services.flags)

    lines = model.read_text().splitlines()
    assert lines[:3] == ['* satellite 1 "one"', "* slot 1 0 0.0 0.0 0.0", "* slot 1 1 0.0 0.0 30.0"]
    assert lines[-1] == "ENDATA"
    assert sorted(tmp_path.iterdir()) == [model, path]


@pytest.mark.parametrize(
    ("changes", "flags", "complaint"),
    [
        ({"stage_cuont": 2}, [], "stage_count"),
        ({"targets": [{"name": "a", "latitude_deg": 95, "longitude_deg": 0}]}, [], "95"),
        ({"duration_s": 360}, [], "stage"),
        ({}, ["--time-limit", "nan"], "time limit"),
        ({}, ["--from", "absent.json", "--at", "2026-03-02"], "absent.json"),
        ({}, ["--out", os.devnull], os.devnull),
    ],
)
def test_bad_input_is_one_message_and_exit_2(services, tmp_path, changes, flags, complaint):
    result = small.invoke(
        "plan", small.write(tmp_path, small.keys(**changes)), *flags, *services.flags
    )

    assert (result.exit_code, result.stdout) == (2, "")
    assert complaint in result.stderr
    assert result.stderr.count("\n") == 1


def test_a_service_that_is_down_is_exit_3(services, path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        result = small.invoke("plan", path, *services.flags[:4], "--optimizer", address)

    assert result.exit_code == 3
    assert f"Cannot reach the optimizer service at {address}" in result.stderr


def test_serve_becomes_the_service_itself():
    with Service("serve", "transfer", program=small.COMMAND) as service:
        assert "rephase_services" in psutil.Process(service.process.pid).cmdline()


def test_help_loads_nothing_heavy():
    script = (
        "import sys; from rephase._cli import main\n"
        "for words in (['--help'], ['plan', '--help']): main(words, standalone_mode=False)\n"
        "print(*{'numpy', 'grpc', 'pydantic', 'google.protobuf', 'rich'} & set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout

    assert "--time-limit" in output
    assert output.splitlines()[-1] == ""


def test_every_public_name_and_command_loads():
    assert all(getattr(rephase, name).__name__ == name for name in rephase.__all__)
    for name in small.main.list_commands(None):
        assert small.main.get_command(None, name).name == name


def test_a_fork_is_refused_rather_than_left_to_hang():
    script = (
        "import os, rephase\n"
        "rephase.Client().close()\n"
        "os.wait() if os.fork() else rephase.plan('scenario.yaml')"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)

    assert b"InputError: This process was forked" in result.stderr


def test_a_notice_from_the_optimizer_goes_to_standard_error(services, path):
    def behave(method, answers, context):
        yield SolveResponse(notice="Compiling, this once.").SerializeToString()
        yield from answers()

    with Relay(services.optimizer, behave) as relay:
        result = small.invoke(
            "plan", path, "--json", *services.flags[:4], "--optimizer", relay.address
        )

    assert result.stderr.startswith("Compiling, this once.\n")
    assert small.strict_json(result.stdout)["proven_optimal"]

"""What can be shown of the image and its pods without a container engine."""

import platform
import re
import subprocess
from contextlib import ExitStack

import grpc
import pytest
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc

from tests.certificates import Authority, bearer
from tests.deploy.chart import DEPLOY, TOOLS, VARIANTS, render
from tests.deploy.pods import ENVIRONMENT, Pod, build_image, files_under
from tests.end_to_end import calls
from tests.postgres import Postgres, require_postgres
from tests.processes import Service

TOKEN = "the-planners-token-0123"


@pytest.fixture(scope="module")
def entry_point(tmp_path_factory):
    return build_image(tmp_path_factory.mktemp("image"))


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


def secrets_for(variant, authority, stack):
    server = authority.issue("server")
    secrets = {
        "rephase-tls": {
            "tls.crt": server.certificate.read_bytes(),
            "tls.key": server.key.read_bytes(),
        },
        "rephase-tokens": {"tokens": f"planner:{TOKEN}\n".encode()},
        "callers": {"ca.crt": authority.certificate.read_bytes()},
    }
    if variant == "production":
        require_postgres()
        secrets["postgres"] = {"url": f"{stack.enter_context(Postgres()).url}\n".encode()}
    return secrets


def is_serving(address):
    with grpc.insecure_channel(address) as channel:
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
    return answer.status == answer.SERVING


def test_the_dockerfile_passes_hadolint():
    result = subprocess.run([TOOLS / "hadolint", DEPLOY / "Dockerfile"], capture_output=True)
    assert (result.returncode, result.stdout) == (0, b"")


@pytest.mark.parametrize("variant", VARIANTS)
def test_pods_as_rendered_pass_their_probes_and_answer_without_compiling(
    helm, entry_point, variant, stack, tmp_path
):
    authority = Authority(tmp_path)
    secrets = secrets_for(variant, authority, stack)
    kinds = render(helm, VARIANTS[variant])
    pods, channels = {}, {}
    for name, deployment in kinds["Deployment"].items():
        pods[name] = Pod(deployment, entry_point, secrets, tmp_path / name)
        stack.callback(pods[name].service.close)
    identity = authority.issue("planner") if variant == "production" else None
    for name, pod in pods.items():
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert is_serving(pod.address_of(pod.container[probe]["grpc"]["port"]))
        address = pod.address_of(kinds["Service"][name]["spec"]["ports"][0]["targetPort"])
        is_plain = variant == "mesh"
        channel = (
            grpc.insecure_channel(address) if is_plain else authority.channel(address, identity)
        )
        channels[name] = stack.enter_context(channel)

    call = calls.Caller(channels, bearer(TOKEN))
    answers = {rpc: call(rpc, requests) for rpc, requests in calls.sound_requests(call).items()}
    assert answers["Solve"][-1].solution.proven_optimal
    assert calls.outcome_of(call, answers["SubmitSolve"][0].name).proven_optimal

    built = files_under(entry_point.with_name("kernels"))
    for pod in pods.values():
        assert files_under(pod.root / "tmp/rephase-kernels") == built
        pod.service.process.terminate()
    assert [pod.service.process.wait(60) for pod in pods.values()] == [0, 0, 0]


def test_the_warm_ups_compile_every_kernel(entry_point):
    declared = {
        f"{source.stem}.{name}"
        for source in (DEPLOY.parent / "services").rglob("*.py")
        for name in re.findall(r"^@\w*kernel\ndef (\w+)", source.read_text(), re.M)
    }
    indexes = entry_point.with_name("kernels").rglob("*.nbi")
    compiled = {re.sub(r"(_[0-9a-f]{8})?-\d+\..*", "", index.name) for index in indexes}
    assert declared == compiled


@pytest.mark.skipif(platform.machine() != "x86_64", reason="Reads x86-64 machine code.")
def test_kernels_count_bits_in_hardware_and_another_cpu_would_be_seen_to_compile(
    entry_point, tmp_path
):
    built = files_under(entry_point.with_name("kernels"))
    popcnt = re.compile(rb"\xf3[\x48-\x4f]\x0f\xb8")
    assert any(popcnt.search(code) for path, code in built.items() if path.suffix == ".nbc")
    assert all(b"x86-64-v2" in index for path, index in built.items() if path.suffix == ".nbi")

    env = ENVIRONMENT | {"TMPDIR": str(tmp_path), "NUMBA_CPU_NAME": "x86-64"}
    with (
        Service("all", env=env, program=[entry_point]) as service,
        grpc.insecure_channel(service.address) as channel,
    ):
        call = calls.Caller({"visibility": channel, "transfer": channel})
        call("FlyPath", calls.sound_requests(call)["FlyPath"])
    assert set(files_under(tmp_path / "rephase-kernels")) > set(built)


def test_the_compose_file_publishes_on_loopback_what_its_health_check_finds(entry_point, tmp_path):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    published = [port for service in services.values() for port in service.get("ports", [])]
    assert [port.partition(":")[0] for port in published] == ["127.0.0.1"] * 3

    transfer = services["transfer"]
    env = ENVIRONMENT | {"TMPDIR": str(tmp_path)}
    with Service(*transfer["command"], env=env, program=[entry_point]) as service:
        check = [
            w.replace("127.0.0.1:50051", service.address) for w in transfer["healthcheck"]["test"]
        ]
        assert service.address in check[-1]
        assert subprocess.run(check[1:], env=env).returncode == 0

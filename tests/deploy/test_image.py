"""What can be shown of the image and its pods without a container engine."""

import platform
import re
import subprocess
from contextlib import ExitStack

import grpc
import pytest
import yaml
from grpc_health.v1 import health_pb2, health_pb2_grpc

import rephase
from tests.certificates import Authority, bearer
from tests.deploy.chart import DEPLOY, TOOLS, VARIANTS, render
from tests.deploy.pods import ENVIRONMENT, UPSTREAM, Pod, build_image, files_under
from tests.end_to_end import calls
from tests.postgres import Postgres, require_postgres
from tests.processes import SERVICE_NAMES, Service

TOKEN, PLANNER_TOKEN = "a-callers-token-0123", "the-planners-token-0123"
SCENARIO = DEPLOY.parent / "examples/places.yaml"


@pytest.fixture(scope="module")
def entry_point(tmp_path_factory):
    return build_image(tmp_path_factory.mktemp("image"))


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


def secrets_for(variant, authority, stack):
    def tls(identity):
        return {"tls.crt": identity.certificate.read_bytes(), "tls.key": identity.key.read_bytes()}

    secrets = {
        "rephase-tls": tls(authority.issue("server")),
        "planner-tls": tls(authority.issue("planner")),
        "rephase-tokens": {"tokens": f"caller:{TOKEN}\nplanner:{PLANNER_TOKEN}\n".encode()},
        "planner-token": {"token": f"{PLANNER_TOKEN}\n".encode()},
        "authority": {"ca.crt": authority.certificate.read_bytes()},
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


@pytest.mark.parametrize("variant", ["sqlite", "production", "mesh"])
def test_pods_as_rendered_pass_their_probes_and_answer_without_compiling(
    helm, entry_point, variant, stack, tmp_path
):
    authority = Authority(tmp_path)
    secrets = secrets_for(variant, authority, stack)
    kinds = render(helm, VARIANTS[variant])
    pods, channels, addresses = {}, {}, {}

    def start(name):
        deployment = kinds["Deployment"][name]
        pods[name] = Pod(deployment, entry_point, secrets, tmp_path / name, addresses)
        stack.callback(pods[name].service.close)

    def address_of(name):
        return pods[name].address_of(kinds["Service"][name]["spec"]["ports"][0]["targetPort"])

    for name in SERVICE_NAMES:
        start(name)
    for name in SERVICE_NAMES:
        metadata, spec = (kinds["Service"][name][key] for key in ("metadata", "spec"))
        host = f"{metadata['name']}.{metadata['namespace']}.svc"
        addresses[f"{host}:{spec['ports'][0]['port']}"] = address_of(name)
    start("planner")
    identity = authority.issue("caller") if variant == "production" else None
    for name, pod in pods.items():
        for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
            assert is_serving(pod.address_of(pod.container[probe]["grpc"]["port"]))
        address, is_plain = address_of(name), variant == "mesh"
        channel = (
            grpc.insecure_channel(address) if is_plain else authority.channel(address, identity)
        )
        channels[name] = stack.enter_context(channel)

    call = calls.Caller(channels, bearer(TOKEN))
    answers = {rpc: call(rpc, requests) for rpc, requests in calls.sound_requests(call).items()}
    assert answers["Solve"][-1].solution.proven_optimal
    assert calls.outcome_of(call, answers["SubmitSolve"][0].name).proven_optimal

    security = {} if is_plain else {"ca_file": authority.certificate, "token": TOKEN}
    if identity:
        security |= {"cert_file": identity.certificate, "key_file": identity.key}
    with rephase.Client(planner=address_of("planner"), **security) as client:
        plan = client.plan(SCENARIO)
        assert client.submit(SCENARIO).result().reward == plan.reward > plan.baseline_reward
    if not is_plain:
        for name in SERVICE_NAMES:
            pods[name].service.wait_for("call", timeout_s=10, caller="planner", code="OK")

    built = files_under(entry_point.with_name("kernels"))
    for name, pod in pods.items():
        assert files_under(pod.root / "tmp/rephase-kernels") == ({} if name == "planner" else built)
        pod.service.process.terminate()
    assert [pod.service.process.wait(60) for pod in pods.values()] == [0] * 4


def test_the_warm_ups_compile_every_kernel(entry_point):
    declared = {
        f"{source.stem}.{name}"
        for source in (DEPLOY.parent / "services").rglob("*.py")
        for name in re.findall(r"^@\w*kernel\ndef (\w+)", source.read_text(), re.M)
    } | {"firing.whole_ms", "gravity.energy_km2_s2"}  # Plain functions that kernels call too.
    indexes = entry_point.with_name("kernels").rglob("*.nbi")
    compiled = {re.sub(r"(_[0-9a-f]{8})?(_inner)?-\d+\..*", "", index.name) for index in indexes}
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
    assert [port.partition(":")[0] for port in published] == ["127.0.0.1"] * 4

    transfer = services["transfer"]
    env = ENVIRONMENT | {"TMPDIR": str(tmp_path)}
    with Service(*transfer["command"], env=env, program=[entry_point]) as service:
        check = [
            w.replace("127.0.0.1:50051", service.address) for w in transfer["healthcheck"]["test"]
        ]
        assert service.address in check[-1]
        assert subprocess.run(check[1:], env=env).returncode == 0


def test_the_compose_files_planner_plans_through_the_other_three(entry_point, stack, tmp_path):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    for key in ("environment", "networks", "depends_on"):
        assert services["planner"][key] == services["optimizer"][key]

    def start(name, command):
        (tmp_path / name).mkdir()
        env = ENVIRONMENT | {"TMPDIR": str(tmp_path / name)}
        return stack.enter_context(Service(*command, env=env, program=[entry_point])).address

    real = {f"{name}:50051": start(name, services[name]["command"]) for name in SERVICE_NAMES}
    command = [
        UPSTREAM.sub(lambda flag: f"{flag[1]}={real[flag[2]]}", word)
        for word in services["planner"]["command"]
    ]
    with rephase.Client(planner=start("planner", command)) as client:
        assert client.plan(SCENARIO).proven_optimal

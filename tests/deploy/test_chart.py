import importlib.metadata
import re
import shutil
import subprocess

import numpy as np
import pytest
import yaml

from tests.compatibility import release
from tests.deploy.chart import CHART, TOOLS, VARIANTS, flags, render, template
from tests.processes import SERVICE_NAMES

DIGEST = f"sha256:{'0123456789abcdef' * 4}"
EXTERNAL = ["external.services={planner}", "external.sourceRanges={203.0.113.0/24}"]
_SPREAD = "affinity.podAntiAffinity.requiredDuringSchedulingIgnoredDuringExecution[0].topologyKey"
POD_SETTINGS = [
    f"image.digest={DIGEST}",
    "podLabels.team=flight,podLabels.meshed=true,planner.podLabels.team=front",
    "serviceAccountName=shared,planner.serviceAccountName=own",
    f"{_SPREAD}=zone,planner.{_SPREAD}=rack",
    "podSecurityContext.runAsUser=null,podSecurityContext.fsGroup=7",
    "planner.podSecurityContext.fsGroup=null",
    "planner.securityContext.readOnlyRootFilesystem=false",
    "planner.extraArgs={--stall-timeout-s=5}",
]
EVERYTHING = [
    *VARIANTS["production"],
    "otlpEndpoint=http://collector:4317",
    "listenHost=[::]",
    "transfer.env[0].name=NUMBA_CPU_NAME,transfer.env[0].value=x86-64-v3",
    "transfer.tolerations[0].key=spot,transfer.nodeSelector.pool=compute",
    "image.pullSecrets[0].name=registry",
    *EXTERNAL,
    *POD_SETTINGS,
]


def problems_in(manifests, tmp_path):
    """The validator only warns of a kind that it does not know, so all but a pass counts."""
    path = tmp_path / "manifests.yaml"
    path.write_text(yaml.safe_dump_all(manifests))
    command = [TOOLS / "kubernetes-validate", "--strict", path]
    result = subprocess.run(command, capture_output=True, text=True)
    lines = (result.stdout + result.stderr).splitlines()
    assert len(lines) >= len(manifests)
    return [line for line in lines if not (line.startswith("INFO") and " passed for " in line)]


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_chart_passes_helm_lint(helm, variant):
    result = helm("lint", "--strict", CHART, *flags(VARIANTS[variant]))
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_manifest_is_valid_kubernetes(helm, tmp_path):
    rendered = [render(helm, settings) for settings in (VARIANTS["sqlite"], EVERYTHING)]
    rendered.append({"Service": render(helm, VARIANTS["mesh"])["Service"]})
    manifests = [m for kinds in rendered for kind in kinds.values() for m in kind.values()]
    distinct = {yaml.safe_dump(manifest): manifest for manifest in manifests}
    assert problems_in(list(distinct.values()), tmp_path) == []


def test_validation_catches_an_unknown_kind_and_an_unknown_field(helm, tmp_path):
    service = render(helm, [])["Service"]["transfer"]
    misspelt = [service | {"kind": "Servise"}, service | {"spec": {"clusterIp": "None"}}]
    problems = " ".join(problems_in(misspelt, tmp_path))
    assert "Servise" in problems
    assert "clusterIp" in problems


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("optimizer.replicas=2", "SQLite serves one optimizer replica"),
        ("optimizer.autoscaling.enabled=true", "SQLite serves one optimizer replica"),
        ("tokens.secretName=", "would be open to the network"),
        ("tls.secretName=", "would be open to the network"),
        ("tls.secretName=,clientCa.secretName=ca,insecure=true", "needs TLS"),
        ("transfer.replicas=9", "transfer.autoscaling.maxReplicas"),
        ("optimizer.replica=2", "replica"),
        ("admins={root},insecure=true,tokens.secretName=", "told apart"),
        ("image.digest=latest", "digest"),
        (r"podLabels.app\.kubernetes\.io/name=other", "by which the chart finds its pods"),
        ("external.services={transfer}", "set external.sourceRanges"),
        ("external.services={transfer},insecure=true,tokens.secretName=", "would be open to all"),
        (",".join(EXTERNAL), "set planner.enabled=true"),
    ],
)
def test_the_chart_refuses(helm, setting, complaint):
    result = template(helm, [setting])
    assert result.returncode != 0
    assert complaint in result.stderr


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("planner.ca.secretName=", "set planner.ca.secretName"),
        ("planner.token.secretName=", "set planner.token.secretName"),
        ("clientCa.secretName=callers", "set planner.certificate.secretName"),
        ("planner.replicas=2", "SQLite serves one planner replica"),
        ("planner.solverMemoryMb=100", "solverMemoryMb"),
    ],
)
def test_the_chart_refuses_a_planner_that_could_not_work(helm, setting, complaint):
    result = template(helm, [*VARIANTS["sqlite"], setting])
    assert result.returncode != 0
    assert complaint in result.stderr


@pytest.mark.parametrize("commit", release.commits(), ids=lambda commit: commit[:7])
def test_the_released_values_give_the_released_services(helm, tmp_path, commit):
    """They replace the chart's own, as in an upgrade with --reuse-values."""
    released = release.unpack(tmp_path / "released", commit) / "deploy/helm/rephase"
    upgraded = shutil.copytree(CHART, tmp_path / "chart")
    shutil.copy(released / "values.yaml", upgraded)
    before, after = render(helm, [], released), render(helm, [], upgraded)
    assert {kind: set(after[kind]) for kind in after} == {k: set(before[k]) for k in before}
    for name, deployment in before["Deployment"].items():
        old, new = deployment["spec"], after["Deployment"][name]["spec"]
        assert new["selector"] == old["selector"]
        assert new["template"]["spec"]["volumes"] == old["template"]["spec"]["volumes"]
        assert sizes_and_confinement(new) == sizes_and_confinement(old)


def sizes_and_confinement(deployment_spec):
    pod = deployment_spec["template"]["spec"]
    (container,) = pod["containers"]
    return pod["securityContext"], *(container[k] for k in ("securityContext", "resources", "args"))


def test_each_service_is_confined_scaled_and_reachable(helm):
    kinds = render(helm, VARIANTS["production"])
    assert "Secret" not in kinds
    for name in (*SERVICE_NAMES, "planner"):
        deployment = kinds["Deployment"][name]
        pod = deployment["spec"]["template"]
        (container,) = pod["spec"]["containers"]
        assert pod["spec"]["securityContext"]["runAsNonRoot"]
        assert container["securityContext"]["readOnlyRootFilesystem"]
        assert container["resources"]["requests"]["cpu"]
        assert container["image"] == f"rephase:{importlib.metadata.version('rephase')}"
        assert "replicas" not in deployment["spec"]
        target = kinds["HorizontalPodAutoscaler"][name]["spec"]["scaleTargetRef"]
        assert target["name"] == deployment["metadata"]["name"]
        assert kinds["Service"][name]["spec"]["clusterIP"] == "None"
        for selector in (
            kinds["Service"][name]["spec"]["selector"],
            kinds["PodDisruptionBudget"][name]["spec"]["selector"]["matchLabels"],
            kinds["NetworkPolicy"][name]["spec"]["podSelector"]["matchLabels"],
        ):
            assert selector == pod["metadata"]["labels"]
        has_database = name in ("optimizer", "planner")
        egress = kinds["NetworkPolicy"][name]["spec"]["egress"]
        assert bool(egress) == ("5432" in str(egress)) == has_database
        assert ("planner-token" in str(pod["spec"]["volumes"])) == (name == "planner")
        assert ("postgres" in str(pod["spec"]["volumes"])) == has_database


@pytest.mark.parametrize("name", ["optimizer", "planner"])
def test_sqlite_has_a_volume_that_two_pods_never_share(helm, name):
    kinds = render(helm, VARIANTS["sqlite"])
    spec = kinds["Deployment"][name]["spec"]
    assert (spec["replicas"], spec["strategy"]) == (1, {"type": "Recreate"})
    claim = {"claimName": kinds["PersistentVolumeClaim"][name]["metadata"]["name"]}
    holders = [
        holder
        for holder, deployment in kinds["Deployment"].items()
        for volume in deployment["spec"]["template"]["spec"]["volumes"]
        if volume.get("persistentVolumeClaim") == claim
    ]
    assert holders == [name]


def test_the_planner_may_call_the_other_three_whoever_else_may(helm):
    kinds = render(helm, [*VARIANTS["sqlite"], "networkPolicy.callers=null"])
    policies = {name: policy["spec"] for name, policy in kinds["NetworkPolicy"].items()}
    peers = {name: {"podSelector": policy["podSelector"]} for name, policy in policies.items()}
    calls, dns = policies["planner"]["egress"]
    assert calls["to"] == [peers[name] for name in SERVICE_NAMES]
    assert [port["port"] for port in calls["ports"] + dns["ports"]] == [50051, 53, 53]
    for name, policy in policies.items():
        callers = [rule["from"] for rule in policy["ingress"] if {"port": "grpc"} in rule["ports"]]
        assert callers == ([] if name == "planner" else [[peers["planner"]]])


def test_an_empty_list_of_callers_lets_nobody_in(helm, tmp_path):
    values = tmp_path / "values.yaml"
    values.write_text("networkPolicy: {callers: [], scrapers: []}")
    rendered = helm("template", CHART, "-f", values, "-s", "templates/network-policies.yaml")
    assert [policy["spec"]["ingress"] for policy in yaml.safe_load_all(rendered.stdout)] == [[]] * 3


@pytest.mark.parametrize(
    ("variant", "name", "linger_s"),
    [
        ("production", "optimizer", 35),
        ("production", "planner", 35),
        ("default", "transfer", 35),
        ("default", "optimizer", 0),
        ("sqlite", "planner", 0),
    ],
)
def test_a_stopping_pod_outlasts_cached_dns_and_then_has_time_to_drain(
    helm, variant, name, linger_s
):
    pod = render(helm, VARIANTS[variant])["Deployment"][name]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    hook = {"preStop": {"exec": {"command": ["sleep", str(linger_s)]}}}
    assert container.get("lifecycle") == (hook if linger_s else None)
    assert "--drain-s=75" in container["args"]
    assert pod["terminationGracePeriodSeconds"] == linger_s + 75 + 15


def container_of(deployment):
    (container,) = deployment["spec"]["template"]["spec"]["containers"]
    return container


def amount(quantity):
    """In cores, or in MiB."""
    number, unit = re.fullmatch(r"(\d+)(\D*)", quantity).groups()
    return int(number) * {"": 1, "m": 0.001, "Mi": 1, "Gi": 1024}[unit]


def test_the_defaults_fit_three_nodes_of_two_cores_and_8_gib(helm):
    """Of such a node, the system and its agents are taken to leave 1.5 cores and 5.5 GiB."""
    kinds = render(helm, VARIANTS["sqlite"])
    pods = []
    for name, deployment in kinds["Deployment"].items():
        resources = container_of(deployment)["resources"]
        assert amount(resources["limits"]["memory"]) <= 5632
        scaler = kinds["HorizontalPodAutoscaler"].get(name)
        count = scaler["spec"]["minReplicas"] if scaler else deployment["spec"]["replicas"]
        pods += [[amount(resources["requests"][key]) for key in ("memory", "cpu")]] * count
    free = np.tile([5632, 1.5], (3, 1))
    for pod in sorted(pods, reverse=True):
        free[free[:, 0].argmax()] -= pod
    assert (free >= 0).all()


@pytest.mark.parametrize(
    ("setting", "optimizer_mb", "planner_mb"),
    [
        ("", 5120, 3752),
        ("optimizer.solverMemoryMb=4096,optimizer.maxConcurrency=2", 17408, 6484),
    ],
)
def test_the_memory_asked_for_is_the_limit_and_holds_every_solver(
    helm, setting, optimizer_mb, planner_mb
):
    deployments = render(helm, [*VARIANTS["sqlite"], setting])["Deployment"]
    for name, expected_mb in (("optimizer", optimizer_mb), ("planner", planner_mb)):
        resources = container_of(deployments[name])["resources"]
        assert (
            resources["requests"]["memory"] == resources["limits"]["memory"] == f"{expected_mb}Mi"
        )


def test_memory_that_is_given_is_left_alone(helm):
    optimizer = render(helm, ["optimizer.resources.requests.memory=9Gi"])["Deployment"]["optimizer"]
    assert container_of(optimizer)["resources"] == {"requests": {"cpu": "1", "memory": "9Gi"}}


def test_pod_settings_reach_every_pod_and_a_services_own_win(helm):
    deployments = render(helm, [*VARIANTS["sqlite"], *POD_SETTINGS])["Deployment"]
    for name, deployment in deployments.items():
        pod, container = deployment["spec"]["template"], container_of(deployment)
        is_planner = name == "planner"
        team, account, spread = (
            ("front", "own", "rack") if is_planner else ("flight", "shared", "zone")
        )
        selector = deployment["spec"]["selector"]["matchLabels"]
        assert pod["metadata"]["labels"] == selector | {"team": team, "meshed": "true"}
        assert pod["spec"]["serviceAccountName"] == account
        assert spread in str(pod["spec"]["affinity"])
        confinement = pod["spec"]["securityContext"]
        assert confinement["runAsNonRoot"] and "runAsUser" not in confinement
        assert confinement.get("fsGroup") == (None if is_planner else 7)
        assert container["securityContext"]["readOnlyRootFilesystem"] != is_planner
        assert container["securityContext"]["capabilities"] == {"drop": ["ALL"]}
        assert container["image"].endswith(f"@{DIGEST}")
        assert ("--stall-timeout-s=5" in container["args"]) == is_planner


def test_the_rules_of_sharing_reach_the_two_services_that_keep_operations(helm):
    flags = {"--admin=caller", "--max-time-limit-s=3600", "--disk-reserve-mb=0"}
    for name, deployment in render(helm, VARIANTS["sqlite"])["Deployment"].items():
        arguments = set(container_of(deployment)["args"])
        assert arguments & flags == (flags if name in ("optimizer", "planner") else set())
        assert ("--max-calls-per-caller=1" in arguments) == (name == "planner")


def test_only_the_services_named_can_be_called_from_outside(helm):
    kinds = render(helm, [*VARIANTS["sqlite"], *EXTERNAL])
    assert set(kinds["Service"]) == {*SERVICE_NAMES, "planner", "planner-external"}
    spec = kinds["Service"]["planner-external"]["spec"]
    assert (spec["type"], spec["loadBalancerSourceRanges"]) == ("LoadBalancer", ["203.0.113.0/24"])
    assert spec["selector"] == kinds["Service"]["planner"]["spec"]["selector"]
    assert spec["ports"] == [{"name": "grpc", "port": 443, "targetPort": "grpc"}]
    rule = {"from": [{"ipBlock": {"cidr": "203.0.113.0/24"}}], "ports": [{"port": "grpc"}]}
    for name, policy in kinds["NetworkPolicy"].items():
        assert (rule in policy["spec"]["ingress"]) == (name == "planner")

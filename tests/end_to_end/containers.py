"""The three services from our image, with PostgreSQL. Needs a Docker engine."""

import secrets
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

from testcontainers.community.postgres import PostgresContainer
from testcontainers.core.container import DockerContainer
from testcontainers.core.network import Network
from testcontainers.core.wait_strategies import LogMessageWaitStrategy

from tests.processes import SERVICE_NAMES, Addresses

_ROOT = Path(__file__).parents[2]
_IMAGE = "rephase:test"
_PORT = 50051


@contextmanager
def three_containers():
    # The command line builds with BuildKit, which alone reads Dockerfile.dockerignore.
    build = ["docker", "build", "--file", "deploy/Dockerfile", "--tag", _IMAGE, "."]
    subprocess.run(build, cwd=_ROOT, check=True)
    password = secrets.token_hex(16)
    with ExitStack() as stack:
        network = stack.enter_context(Network())
        database = PostgresContainer(
            "postgres:17", username="rephase", password=password, dbname="rephase"
        )
        stack.enter_context(database.with_network(network).with_network_aliases("database"))
        url = f"postgresql://rephase:{password}@database/rephase"
        addresses = {}
        for name in SERVICE_NAMES:
            container = stack.enter_context(_container(name, network, url))
            addresses[name] = f"127.0.0.1:{container.get_exposed_port(_PORT)}"
        yield Addresses(**addresses)


def _container(name, network, database_url):
    """Confined as the chart confines it. It has no token, so its port is published on loopback."""
    container = (
        DockerContainer(_IMAGE)
        .with_command([name, "--insecure"])
        .with_env("REPHASE_DATABASE_URL", database_url)
        .with_network(network)
        .with_tmpfs_mount("/tmp")
        .with_kwargs(read_only=True, cap_drop=["ALL"])
        .waiting_for(LogMessageWaitStrategy('"event": "listening"').with_startup_timeout(120))
    )
    container.ports[str(_PORT)] = ("127.0.0.1", None)
    return container

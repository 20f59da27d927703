from contextlib import ExitStack

import grpc
import pytest

from tests.processes import Service
from tests.services.runtime import puppet


@pytest.fixture
def start():
    """Starts the runtime around the puppet. Gives the service and a plaintext channel to it."""
    with ExitStack() as stack:

        def started(*flags, env=None):
            service = Service("optimizer", *flags, env=env, program=puppet.PROGRAM)
            stack.enter_context(service)
            return service, stack.enter_context(grpc.insecure_channel(service.address))

        yield started

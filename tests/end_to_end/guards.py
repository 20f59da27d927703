"""What the services answer to callers without credentials, and to malformed requests."""

from contextlib import contextmanager

import grpc

from tests.certificates import Authority, bearer
from tests.end_to_end import calls
from tests.end_to_end.malformed import damaged
from tests.processes import three_services

TOKEN = "the-right-token-0123456789"


class Guarded:
    """Three services that ask for both a certificate and a token."""

    def __init__(self, services, authority, stranger):
        self.services = services
        self._authority = authority
        self._identities = {"right": authority.issue("caller"), "wrong": stranger, None: None}

    def channel(self, name, certificate="right"):
        return self._authority.channel(self.services[name].address, self._identities[certificate])

    def health_channel(self, name):
        return grpc.insecure_channel(self.services[name].wait_for("listening")["health_address"])

    def attempts(self):
        """Calls every RPC in every wrong way. Yields the way, the RPC, the status due and got."""
        right, refused = bearer(TOKEN), grpc.StatusCode.UNAUTHENTICATED
        no_handshake = grpc.StatusCode.UNAVAILABLE
        for name, service in self.services.items():
            ways = {
                "no token": (self.channel(name), None, refused),
                "wrong token": (self.channel(name), bearer(TOKEN.upper()), refused),
                "no certificate": (self.channel(name, None), right, no_handshake),
                "wrong certificate": (self.channel(name, "wrong"), right, no_handshake),
                "no TLS": (grpc.insecure_channel(service.address), right, no_handshake),
                "health port": (self.health_channel(name), right, grpc.StatusCode.UNIMPLEMENTED),
            }
            for way, (channel, metadata, due) in ways.items():
                with channel:
                    for method in calls.methods_of(name):
                        call = calls.start(channel, method, [b""], metadata=metadata, timeout=60)
                        yield way, method.full_name, due, calls.status_of(call)


@contextmanager
def guarded_services(folder):
    authority = Authority(folder)
    server = authority.issue("server")
    flags = [
        *("--tls-cert", server.certificate, "--tls-key", server.key),
        *("--tls-client-ca", authority.certificate, "--health-listen", "127.0.0.1:0"),
    ]
    with three_services(*flags, env={"REPHASE_TOKENS": f"caller:{TOKEN}"}) as services:
        yield Guarded(services, authority, Authority(folder, "other").issue("stranger"))


def malformed_statuses(call, rpc, sound):
    """The status that each damaged form of the sound requests gets."""
    return {
        fault: calls.status_of(call.start(rpc, requests, timeout=60))
        for fault, requests in damaged(sound)
    }

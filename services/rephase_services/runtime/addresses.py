"""Where a server listens: reading an address, and binding it with a clear error."""

import ipaddress
import re
import socket
from dataclasses import dataclass, replace
from pathlib import Path

import grpc

from rephase_services.errors import StartupError

_HOST_AND_PORT = re.compile(r"(?:\[([^\]]+)\]|([^:\[\]/\s]+)):([0-9]{1,5})")


@dataclass(frozen=True)
class TcpAddress:
    """`host` is numeric: a name is resolved once, so what is checked is what is bound."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class UnixAddress:
    path: Path

    def __str__(self) -> str:
        return f"unix:{self.path}"


Address = TcpAddress | UnixAddress


def parse(flag: str, text: str) -> Address:
    if text.startswith("unix:") and len(text) > len("unix:"):
        return UnixAddress(Path(text.removeprefix("unix:").removeprefix("//")).absolute())
    match = _HOST_AND_PORT.fullmatch(text)
    if not match or int(match[3]) > 65535:
        raise StartupError(
            f"{flag} is {text!r}; give HOST:PORT, such as 127.0.0.1:50051, or unix:PATH."
        )
    return TcpAddress(_resolve(flag, match[1] or match[2]), int(match[3]))


def is_local(address: Address) -> bool:
    return isinstance(address, UnixAddress) or ipaddress.ip_address(address.host).is_loopback


def bind(
    server: grpc.Server, address: Address, credentials: grpc.ServerCredentials | None = None
) -> Address:
    """Returns the address with the port that was really taken."""
    _check_free(address)
    try:
        if credentials:
            port = server.add_secure_port(str(address), credentials)
        else:
            port = server.add_insecure_port(str(address))
    except RuntimeError:
        raise cannot_listen(address, "the system refused it") from None
    return replace(address, port=port) if isinstance(address, TcpAddress) else address


def cannot_listen(address: Address, reason: object) -> StartupError:
    return StartupError(f"Cannot listen on {address}: {reason}. Give another address.")


def _resolve(flag: str, host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        pass
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise StartupError(
            f"{flag} names the unknown host {host!r}; give an address of this machine."
        ) from None
    return str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0])


def _check_free(address: Address) -> None:
    """gRPC does not say why a bind failed, and takes a unix socket over from a live server."""
    try:
        if isinstance(address, UnixAddress):
            _check_socket_free(address)
        else:
            family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
            with socket.socket(family) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((address.host, address.port))
    except OSError as error:
        raise cannot_listen(address, error.strerror or error) from None


def _check_socket_free(address: UnixAddress) -> None:
    if not address.path.parent.is_dir():
        raise cannot_listen(address, "its folder does not exist")
    if address.path.exists() and not address.path.is_socket():
        raise cannot_listen(address, "a file of that name exists")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(str(address.path)) == 0:
            raise cannot_listen(address, "Address already in use")

"""The flags that several commands share."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import click

from rephase._transport.embedded import EmbeddedServices

if TYPE_CHECKING:
    from rephase._blocking import Client

Command = Callable[..., Any]

_SERVICES = "planner", "visibility", "transfer", "optimizer"
_SECURITY_FILES = {
    "ca-file": "Trust these certificate authorities (PEM), in place of the public ones.",
    "cert-file": "Your certificate (PEM), for mutual TLS.",
    "key-file": "Its private key (PEM).",
    "token-file": "A file that holds your bearer token. Or set REPHASE_TOKEN.",
}
_LIBRARY_DEFAULTS = {
    # gRPC's own log lines would repeat, less clearly, what the errors say.
    "GRPC_VERBOSITY": "NONE",
    # Its threads would spin on the cores that the services need.
    "OPENBLAS_NUM_THREADS": "1",
    # It would search every installed package for them.
    "PYDANTIC_DISABLE_PLUGINS": "__all__",
}

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON document on standard output."
)
stages_option = click.option(
    "--stages", "stage_count", type=int, metavar="N", help="Use N stages, not the scenario's count."
)
out_option = click.option(
    "--out",
    type=click.Path(),
    metavar="DIR",
    help="Write the plan, its burns, CCSDS files and a report to this folder.",
)
time_limit_option = click.option(
    "--time-limit",
    "time_limit_s",
    type=float,
    default=60.0,
    show_default=True,
    metavar="S",
    help="Seconds for the whole solve.",
)


def _bundle(
    command: Command,
    options: Sequence[Callable[[Command], Command]],
    keyword: str,
    make: Callable[..., object],
) -> Command:
    """Add the options, and hand the command what `make` makes of them as one keyword argument."""

    @functools.wraps(command)
    def bundled(**arguments: Any) -> Any:
        made = make(**{name: arguments.pop(name) for name in names})
        return command(**arguments, **{keyword: made})

    probe: Command = lambda: None  # noqa: E731
    for option in reversed(options):
        option(bundled)
        option(probe)
    names = [str(parameter.name) for parameter in click.command()(probe).params]
    return bundled


def solve_options(command: Command) -> Command:
    """Gives the command `solve`: keyword arguments for Client.plan."""
    options = [
        click.option(
            "--method",
            type=click.Choice(["mcrp", "mp", "rhp"], case_sensitive=False),
            default="mcrp",
            show_default=True,
            help="All stages at once, one at a time (myopic), or on a rolling horizon.",
        ),
        click.option(
            "--lookahead",
            type=int,
            default=1,
            show_default=True,
            metavar="L",
            help="Stages that rhp sees beyond the one that it fixes.",
        ),
        click.option(
            "--engine",
            type=click.Choice(["auto", "mip"], case_sensitive=False),
            default="auto",
            show_default=True,
            help="rephase's own solver, or the integer program on OR-Tools.",
        ),
        click.option(
            "--backend",
            type=click.Choice(["highs", "scip", "cp-sat"], case_sensitive=False),
            help="The solver behind --engine mip.",
        ),
        click.option(
            "--gap",
            type=float,
            default=0.0,
            metavar="FRACTION",
            help="Stop once this close to the bound: 0.01 is 1%.  [default: 0, a proof]",
        ),
        time_limit_option,
    ]
    return _bundle(command, options, "solve", dict)


def replan_options(command: Command) -> Command:
    """Gives the command `replan`: keyword arguments for Client.plan."""
    options = [
        click.option(
            "--from",
            "from_plan",
            type=click.Path(readable=False),
            metavar="PLAN",
            help="Re-plan: keep the stages of this plan that began before --at.",
        ),
        click.option("--at", metavar="TIME", help="When to re-plan, as in 2017-08-26T12:00:00Z."),
    ]
    return _bundle(command, options, "replan", dict)


def starting_client_options(command: Command) -> Command:
    """As `client_options`. With no address, the services start before the client has loaded."""
    return client_options(command, starts_services=True)


def client_options(command: Command, *, starts_services: bool = False) -> Command:
    """Gives the command `client`, which is closed after it."""
    options = [
        _address_option("server", "`rephase serve all`. With no address, it is started for you."),
        *(_address_option(name, f"The {name} service. Repeat for replicas.") for name in _SERVICES),
        *(
            click.option(f"--{name}", type=click.Path(readable=False), metavar="FILE", help=text)
            for name, text in _SECURITY_FILES.items()
        ),
        click.option(
            "--insecure", is_flag=True, help="Use no TLS, and so send any token in clear text."
        ),
    ]

    def open_client(**settings: Any) -> "Client":
        for name, default in _LIBRARY_DEFAULTS.items():
            os.environ.setdefault(name, default)
        has_address = any(settings[name] for name in ("server", *_SERVICES))
        embedded = EmbeddedServices() if starts_services and not has_address else None
        from rephase._blocking import Client

        client = Client(**settings)
        client._connection.embedded = embedded
        click.get_current_context().call_on_close(client.close)
        return client

    return _bundle(command, options, "client", open_client)


def _address_option(name: str, text: str) -> Callable[[Command], Command]:
    return click.option(
        f"--{name}", multiple=True, envvar=f"REPHASE_{name.upper()}", metavar="HOST:PORT", help=text
    )

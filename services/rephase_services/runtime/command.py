"""The flags of `rephase serve`, and the settings that they add up to."""

import math
import os
import sys
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from rephase_api import limits
from rephase_services.errors import StartupError
from rephase_services.runtime import addresses, process, security
from rephase_services.runtime.companion import Companion
from rephase_services.runtime.service import ServiceSettings, Upstream
from rephase_services.runtime.settings import (
    COMPUTING_NAMES,
    SERVICE_NAMES,
    ServerSettings,
    TlsFiles,
)

_DEFAULTS = ServiceSettings()
_DAY_S = 86400
_FILE = click.Path(dir_okay=False, path_type=Path)


class _Number(click.FloatRange):
    """Click's own range lets NaN through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail("nan is not a number.", param, ctx)
        return number


class _CallerName(click.types.StringParamType):
    """A certificate's names have spaces and commas in them."""

    envvar_list_splitter = ";"


class _Flag(click.Option):
    """What is set for a deployed service must not change the one that a client starts."""

    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        return None if ctx.params.get("embedded") is True else super().resolve_envvar_value(ctx)


def _flag(name: str, description: str, **details: Any) -> Callable[[Any], Any]:
    variable = "REPHASE_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(
        name, cls=_Flag, help=description, envvar=variable, show_default=True, **details
    )


def _seconds(
    name: str, description: str, default: float | None, low: float
) -> Callable[[Any], Any]:
    return _flag(name, description, default=default, type=_Number(low, _DAY_S), metavar="S")


def _count(name: str, description: str, default: int | None, low: int) -> Callable[[Any], Any]:
    return _flag(name, description, default=default, type=click.IntRange(low), metavar="N")


def _addresses(name: str, description: str) -> Callable[[Any], Any]:
    return _flag(name, description, multiple=True, metavar="HOST:PORT")


@click.command(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.argument("name", type=click.Choice([*SERVICE_NAMES, "all"]))
@_flag(
    "--listen",
    "Or unix:PATH. Port 0 takes a free one.",
    default="127.0.0.1:50051",
    metavar="HOST:PORT",
)
@_flag("--tls-cert", "PEM certificate chain; turns TLS on.", type=_FILE)
@_flag("--tls-key", "Its PEM key.", type=_FILE)
@_flag("--tls-client-ca", "Ask callers for a certificate from this authority.", type=_FILE)
@_flag("--tokens-file", "Ask callers for a token: one CALLER:TOKEN a line.", type=_FILE)
@_flag(
    "--admin",
    "A caller who may list, read, cancel and delete every operation. Repeat for more.",
    multiple=True,
    type=_CallerName(),
    metavar="CALLER",
)
@_flag("--insecure", "Listen beyond loopback without TLS and authentication.", is_flag=True)
@_flag("--health-listen", "A plaintext port for health checks alone.", metavar="HOST:PORT")
@_flag("--metrics-listen", "An HTTP port for Prometheus.", metavar="HOST:PORT")
@_flag("--otlp-endpoint", "Send traces to this OTLP/gRPC collector.", metavar="URL")
@_flag(
    "--log-level",
    "The least that is logged.",
    default="info",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
)
@_count(
    "--max-concurrency", "Calls that each service computes at once.", _DEFAULTS.max_concurrency, 1
)
@_count("--max-queue", "Calls that may wait for each service.", _DEFAULTS.max_queue, 0)
@_count(
    "--max-calls-per-caller",
    "Of the calls that a service computes at once, the most for one caller. Its others wait.",
    None,
    1,
)
@_flag(
    "--max-time-limit-s",
    "The longest time limit that a caller may ask for. [default: any]",
    type=_Number(0, min_open=True),
    metavar="S",
)
@_count(
    "--max-operations",
    "Durable solves, and durable plans, that may be unfinished.",
    _DEFAULTS.max_operations,
    1,
)
@_count("--max-upload-mb", "The most that one call may send.", limits.MAX_JOB_BYTES >> 20, 1)
@_seconds("--stall-timeout-s", "End a call whose caller stops sending or reading.", 60, 0.1)
@_seconds("--drain-s", "How long running calls may go on after SIGTERM.", 75, 0)
@_seconds("--max-connection-age-s", "Have callers reconnect, to find new replicas.", None, 1)
@_flag(
    "--database-url",
    "Where operations are kept: postgresql://... or sqlite:///PATH. "
    "[default: SQLite in the user's state folder]",
    metavar="URL",
)
@_flag("--database-url-file", "A file that holds that URL.", type=_FILE)
@_count(
    "--disk-reserve-mb",
    "With SQLite, refuse work that would leave less room than this. "
    "[default: 64, or a quarter of a smaller volume]",
    None,
    0,
)
@_flag(
    "--retention-days",
    "How long an operation is kept once it has ended.",
    default=_DEFAULTS.retention_s / _DAY_S,
    type=_Number(0, 36500, min_open=True),
    metavar="DAYS",
)
@_seconds(
    "--lease-s", "Silence after which a replica's operations are adopted.", _DEFAULTS.lease_s, 0.5
)
@_count(
    "--solver-memory-mb",
    "The most that one solver may use.",
    _DEFAULTS.solver_memory_bytes >> 20,
    1,
)
@_addresses("--server", "For a planner alone: where the other three are.")
@_addresses("--visibility", "For a planner alone: where the visibility service is.")
@_addresses("--transfer", "For a planner alone: where the transfer service is.")
@_addresses("--optimizer", "For a planner alone: where the optimizer is.")
@_flag("--ca-file", "The authorities that a planner trusts for those three.", type=_FILE)
@_flag("--cert-file", "The certificate that it shows them.", type=_FILE)
@_flag("--key-file", "Its PEM key.", type=_FILE)
@_flag("--token-file", "A file that holds its token for them. Or set REPHASE_TOKEN.", type=_FILE)
@click.option("--embedded", is_flag=True, hidden=True, is_eager=True)
def command(**flags: Any) -> None:
    """Run one service, or all four on one address.

    Each flag can also be set in the environment: --max-queue as REPHASE_MAX_QUEUE, and so on.
    """
    try:
        exit_code = process.run(_embedded(flags) if flags["embedded"] else _deployed(flags))
    except StartupError as error:
        click.echo(error, err=True)
        exit_code = 2
    if companion := click.get_current_context().find_object(Companion):
        companion.stop()
    sys.stderr.flush()
    # All is closed. An orderly exit would only wait for kernels that compute for nobody.
    os._exit(exit_code)


def _names(name: str) -> tuple[str, ...]:
    return SERVICE_NAMES if name == "all" else (name,)


def _embedded(flags: dict[str, Any]) -> ServerSettings:
    """Its one client may be suspended, or plan from many threads, and is never turned away."""
    listen = addresses.parse("--listen", flags["listen"])
    if not isinstance(listen, addresses.UnixAddress):
        raise StartupError("--embedded is for one user alone; give --listen unix:PATH.")
    return ServerSettings(
        names=tuple(name for name in _names(flags["name"]) if name in COMPUTING_NAMES),
        listen=listen,
        service=ServiceSettings(max(2, os.cpu_count() or 1), max_queue=4096),
        max_upload_bytes=sys.maxsize,
        stall_timeout_s=math.inf,
        drain_s=0,
        log_level="error",
        embedded=True,
    )


def _deployed(flags: dict[str, Any]) -> ServerSettings:
    settings = ServerSettings(
        names=_names(flags["name"]),
        listen=addresses.parse("--listen", flags["listen"]),
        service=_service_settings(flags),
        max_upload_bytes=flags["max_upload_mb"] << 20,
        stall_timeout_s=flags["stall_timeout_s"],
        drain_s=flags["drain_s"],
        log_level=flags["log_level"],
        tls=_tls_files(flags["tls_cert"], flags["tls_key"], flags["tls_client_ca"]),
        callers_by_token=_tokens(flags["tokens_file"]),
        admins=frozenset(name.strip() for name in flags["admin"]) - {""},
        max_calls_per_caller=flags["max_calls_per_caller"],
        health_listen=_optional_address("--health-listen", flags["health_listen"]),
        metrics_listen=_optional_address("--metrics-listen", flags["metrics_listen"]),
        otlp_endpoint=flags["otlp_endpoint"] or os.environ.get("OTEL_EXPORTER_OTLP_ENDPOINT"),
        max_connection_age_s=flags["max_connection_age_s"],
    )
    is_guarded = settings.tls and (settings.tls.client_ca or settings.callers_by_token)
    if not (is_guarded or addresses.is_local(settings.listen) or flags["insecure"]):
        raise StartupError(
            f"--listen {settings.listen} is open to other machines; give --tls-cert and --tls-key "
            "with --tokens-file or --tls-client-ca, or --insecure if the network is trusted."
        )
    _check_admins(settings)
    return settings


def _check_admins(settings: ServerSettings) -> None:
    """No error quotes the name: a token may have been given in its place."""
    if holders := set(settings.callers_by_token.values()):
        if settings.admins - holders:
            raise StartupError(
                "--admin names a caller who has no token; give the CALLER of a CALLER:TOKEN line."
            )
    elif settings.admins and not (settings.tls and settings.tls.client_ca):
        raise StartupError(
            "--admin needs callers to be told apart; give --tokens-file or --tls-client-ca."
        )


def _optional_address(flag: str, text: str | None) -> addresses.Address | None:
    return addresses.parse(flag, text) if text else None


def _service_settings(flags: dict[str, Any]) -> ServiceSettings:
    keeps_operations = flags["name"] in ("optimizer", "planner", "all")
    reserve_mb = flags["disk_reserve_mb"]
    return ServiceSettings(
        max_concurrency=flags["max_concurrency"],
        max_queue=flags["max_queue"],
        max_operations=flags["max_operations"],
        max_time_limit_s=flags["max_time_limit_s"] or math.inf,
        database_url=_database_url(flags) if keeps_operations else None,
        disk_reserve_bytes=None if reserve_mb is None else reserve_mb << 20,
        retention_s=flags["retention_days"] * _DAY_S,
        lease_s=flags["lease_s"],
        solver_memory_bytes=flags["solver_memory_mb"] << 20,
        upstream=_upstream(flags),
        exports_metrics=bool(flags["metrics_listen"]),
    )


def _upstream(flags: dict[str, Any]) -> Upstream | None:
    names = [field.name for field in fields(Upstream) if field.name != "insecure"]
    if flags["name"] != "planner":
        # The same variables are a client's, so they may be set for one that runs beside this.
        source = click.get_current_context().get_parameter_source
        if given := [name for name in names if source(name) is ParameterSource.COMMANDLINE]:
            flag = "--" + given[0].replace("_", "-")
            raise StartupError(f"{flag} is only for `rephase serve planner`; remove it.")
        return None
    if missing := [name for name in COMPUTING_NAMES if not (flags[name] or flags["server"])]:
        raise StartupError(
            f"The planner has no address for {' or '.join(missing)}; give --server, or "
            "--visibility, --transfer and --optimizer. `rephase serve all` needs none."
        )
    has_certificates = flags["ca_file"] or flags["cert_file"]
    insecure = flags["insecure"] and not has_certificates
    return Upstream(**{name: flags[name] for name in names}, insecure=insecure)


def _tls_files(
    certificate: Path | None, key: Path | None, client_ca: Path | None
) -> TlsFiles | None:
    if certificate and key:
        return TlsFiles(certificate, key, client_ca)
    if certificate or key or client_ca:
        raise StartupError("TLS is only partly set; give both --tls-cert and --tls-key.")
    return None


def _tokens(path: Path | None) -> dict[str, str]:
    """No flag takes a token itself, as any user of a machine can read its command lines."""
    listed = os.environ.get("REPHASE_TOKENS")
    if path and listed is not None:
        raise StartupError("Both --tokens-file and REPHASE_TOKENS are set; give one.")
    if path:
        return security.parse_tokens(
            str(path), security.read_secret("--tokens-file", path).splitlines()
        )
    if listed is not None:
        return security.parse_tokens("REPHASE_TOKENS", listed.replace(",", "\n").splitlines())
    return {}


def _database_url(flags: dict[str, Any]) -> str:
    url: str | None = flags["database_url"]
    path = flags["database_url_file"]
    if url and path:
        raise StartupError("Both --database-url and --database-url-file are set; give one.")
    if path:
        url = security.read_secret("--database-url-file", path).strip()
    elif url is None:
        # A planner and an optimizer on one machine must not share a SQLite file unasked.
        name = "plans.sqlite" if flags["name"] == "planner" else "operations.sqlite"
        return f"sqlite:///{_state_folder() / name}"
    if not (url and url.startswith(("postgresql", "postgres://", "sqlite:///"))):
        raise StartupError(
            "The database URL is of no known kind; give postgresql://USER@HOST/NAME or sqlite:///PATH."
        )
    return url


def _state_folder() -> Path:
    folder = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "rephase"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise StartupError(
            f"Cannot keep operations in {folder}: {error.strerror}. Give --database-url."
        ) from None
    return folder.absolute()

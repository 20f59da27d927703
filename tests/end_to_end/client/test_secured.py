import pytest

import rephase
from tests.certificates import Authority
from tests.end_to_end.client import small
from tests.processes import Service

TOKEN = "0123456789abcdef-analyst"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """A service behind mutual TLS and a token, and the settings that get through to it."""
    folder = tmp_path_factory.mktemp("secured")
    authority = Authority(folder)
    server, caller = authority.issue("server"), authority.issue("caller")
    (folder / "tokens").write_text(f"analyst:{TOKEN}\n")
    flags = ["--tls-cert", server.certificate, "--tls-key", server.key]
    flags += ["--tls-client-ca", authority.certificate, "--tokens-file", folder / "tokens"]
    with Service("all", *flags) as service:
        yield {
            "server": service.address,
            "ca_file": authority.certificate,
            "cert_file": caller.certificate,
            "key_file": caller.key,
            "token": TOKEN,
        }


def test_the_command_line_takes_its_secrets_from_the_environment(
    secured, plan, tmp_path, monkeypatch
):
    for name, value in secured.items():
        monkeypatch.setenv(f"REPHASE_{name.upper()}", str(value))

    result = small.invoke("plan", small.write(tmp_path, small.keys()), "--json")

    assert small.strict_json(result.stdout)["reward"] == plan.reward
    assert TOKEN not in result.output


def test_a_rotated_token_file_is_read_again(secured, tmp_path):
    token_file = tmp_path / "token"
    token_file.write_text("an-expired-token-of-some-length\n")
    with rephase.Client(**(secured | {"token": None, "token_file": token_file})) as client:
        with pytest.raises(rephase.ServiceError, match=r"was refused.*--token-file") as refusal:
            client.operations()
        token_file.write_text(f"{TOKEN}\r\n")

        assert client.operations() == []
    assert "an-expired-token" not in str(refusal.value)


@pytest.mark.parametrize(
    ("left_out", "cure"),
    [
        (["ca_file"], "not trusted.*--ca-file"),
        (["cert_file", "key_file"], "--cert-file"),
        (["ca_file", "cert_file", "key_file"], "If it uses TLS"),
    ],
)
def test_a_failed_handshake_names_the_cure(secured, left_out, cure):
    with (
        rephase.Client(**(secured | dict.fromkeys(left_out))) as client,
        pytest.raises(rephase.ServiceUnavailableError, match=cure),
    ):
        client.operations()


def test_tls_never_falls_back_to_clear_text(secured, services):
    with (
        rephase.Client(**(secured | {"server": services.optimizer})) as client,
        pytest.raises(rephase.ServiceUnavailableError),
    ):
        client.operations()

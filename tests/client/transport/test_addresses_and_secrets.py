import pytest

import rephase
from rephase._transport.addresses import parse_addresses
from rephase._transport.security import Security
from tests.certificates import Authority


def test_replicas_are_repeated_or_separated_by_commas():
    addresses = parse_addresses("server", ["a:1, b:2", "a:1", "unix:/run/x y"])

    assert [address.target for address in addresses] == [
        "dns:///a:1",
        "dns:///b:2",
        "unix:/run/x%20y",
    ]


@pytest.mark.parametrize(
    "text", ["", "a", "a:0", "a:70000", "https://a:1", "a:1,", "::1:5", "unix:"]
)
def test_a_bad_address_is_bad_input(text):
    with pytest.raises(rephase.InputError, match="give HOST:PORT"):
        rephase.Client(text)


@pytest.mark.parametrize(
    ("text", "uses_tls"),
    [
        ("planner.example:443", True),
        ("192.0.2.1:50051", True),
        ("localhost.example:1", True),
        ("127.0.0.1.example:1", True),
        ("localhost:1", False),
        ("127.0.0.2:1", False),
        ("[::1]:1", False),
        ("unix:socket", False),
    ],
)
def test_tls_is_on_beyond_this_machine_unless_turned_off(text, uses_tls):
    (address,) = parse_addresses("server", text)

    assert Security(token="secret").uses_tls(address) == uses_tls
    assert Security(authorities=b"pem").uses_tls(address)
    assert not Security(insecure=True).uses_tls(address)


def test_no_secret_shows_in_an_error_or_a_repr():
    for arguments in (
        {"server": "me:hunter2@a:1"},
        {"server": "localhost:1", "token": "hunter2 x"},
    ):
        with pytest.raises(rephase.InputError) as refusal:
            rephase.Client(**arguments)
        assert "hunter2" not in str(refusal.value)
    assert "hunter2" not in repr(Security(token="hunter2", key=b"hunter2"))


def test_files_that_cannot_work_are_refused_before_any_call(tmp_path):
    authority = Authority(tmp_path)
    one, other = authority.issue("one"), authority.issue("other")
    for complaint, arguments in {
        "cannot read the token file": {"token_file": tmp_path / "absent"},
        "holds no certificate": {"ca_file": one.key},
        "one is missing": {"cert_file": one.certificate},
        "not a certificate and its key": {"cert_file": one.certificate, "key_file": other.key},
        "turns TLS off": {"ca_file": authority.certificate, "insecure": True},
    }.items():
        with pytest.raises(rephase.InputError, match=complaint):
            rephase.Client("localhost:1", **arguments)

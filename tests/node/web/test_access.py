import base64
import ssl

import pytest

from deltagrid.model.errors import InputError
from deltagrid.model.status import HomeStatus
from deltagrid.service.layout import make_homes
from deltagrid.web.access import Access, is_loopback
from deltagrid.web.guard import Login
from deltagrid_network.addresses import LOOPBACK, Address

PASSWORD = "caballo pila grapa ñ"


def basic(password):
    return "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()


def test_only_loopback_goes_without_a_login():
    assert all(map(is_loopback, ("127.0.0.2", "::1", "localhost")))
    for host in ("0.0.0.0", "::", "192.0.2.1", "127.0.0.1.example"):
        with pytest.raises(InputError, match="needs a login"):
            Access.read(Address(host, 8650))  # only reads settings: nothing listens


def test_a_password_file_is_read_as_people_save_it(tmp_path):
    path, listen = tmp_path / "password", Address(LOOPBACK, 8650)
    path.write_bytes(f"\ufeff{PASSWORD}\r\n".encode())
    assert Access.read(listen, path).password == PASSWORD
    with pytest.raises(InputError, match="not a PEM certificate"):
        Access.read(listen, path, path, path)
    path.write_text("short")
    with pytest.raises(InputError, match="12 to 256"):
        Access.read(listen, path)


def test_wrong_passwords_make_that_client_wait_a_minute():
    now_s = 0
    login = Login(PASSWORD, lambda: now_s)
    for wrong in (basic("no"), basic(""), "Basic é", "Basic", "Bearer x"):
        assert login.refusal(wrong, "a").status_code == 401
    assert login.refusal(basic(PASSWORD), "a").status_code == 429
    assert login.refusal(basic(PASSWORD), "b") is None
    now_s = 61
    assert login.refusal(basic(PASSWORD), "a") is None


def test_a_login_over_tls_covers_all_but_the_bare_health(serve, day, tmp_path):
    make_homes(tmp_path, ["flat"])
    files = {
        "certificate": next(tmp_path.rglob("aggregator.pem")),
        "key": next(tmp_path.rglob("aggregator.key")),
    }
    tls = ssl.create_default_context()
    tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
    status = HomeStatus("flat", "EUR", 0, problems=("the meter is silent",))
    client = serve(day / "ledger", None, {"password": PASSWORD} | files, tls, status=lambda: status)
    for path in ("/home", "/api/status", "/api/openapi.json", "/metrics", "/static/site.js"):
        assert client.get(path).code == 401
        assert client.get(path, authorization=basic(PASSWORD)).code == 200
    assert client.get("/healthz").json == {"healthy": False}
    assert client.get("/healthz", authorization=basic(PASSWORD)).json["problems"]


def test_oversized_and_misdirected_requests_are_refused(client):
    assert client.get("/audit?x=" + "a" * 2048).code == 414
    assert client.get("/audit", data=b"a").code == 413
    assert client.get("/audit", host="127.0.0.1.example").code == 421
    assert client.get("/audit", host="localhost:1").code == 200


def test_answers_carry_a_policy_and_only_assets_are_cached(client):
    for path in ("/community", "/nowhere", "/api/status", "/api/statement?format=html"):
        headers = client.get(path).headers
        assert "default-src 'none'" in headers["content-security-policy"]
        assert "unsafe" not in headers["content-security-policy"]
        assert headers["cache-control"] == "no-store"
    headers = client.get("/static/charts.js", **{"accept-encoding": "gzip"}).headers
    assert headers["content-encoding"] == "gzip"
    assert "immutable" in headers["cache-control"]

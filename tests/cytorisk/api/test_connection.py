"""Proxies and certificates. The proxy is a mock on 127.0.0.1 that answers for any address and forwards nothing."""

import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

import cytorisk
from tests.servers import Server, write_certificate
from tests.support import X, expected


@pytest.fixture
def proxy(monkeypatch):
    class Mock(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            listener.asked.append(self.path)
            self.send_error(418)

    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with HTTPServer(("127.0.0.1", 0), Mock) as listener:
        listener.asked, listener.url = [], f"http://127.0.0.1:{listener.server_port}"
        threading.Thread(target=listener.serve_forever, args=[0.01]).start()
        yield listener
        listener.shutdown()


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_never_uses_a_proxy(server, proxy, monkeypatch, host):
    monkeypatch.setenv("HTTP_PROXY", proxy.url)
    monkeypatch.setenv("ALL_PROXY", proxy.url.replace("http", "socks5"))
    for choice in (None, proxy.url):
        with cytorisk.Client(f"http://{host}:{server.port}", "key", proxy=choice) as client:
            assert client.predict(X[81]).malignancy_probability == pytest.approx(expected(X[81]))
    assert proxy.asked == []


@pytest.mark.parametrize("named_by", ["caller", "environment"])
def test_another_host_is_reached_through_the_proxy(proxy, monkeypatch, named_by):
    if named_by == "environment":
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
    with (
        cytorisk.Client("http://cytorisk.invalid", proxy=proxy.url if named_by == "caller" else None) as client,
        pytest.raises(cytorisk.ServiceError, match="418"),
    ):
        client.predict(X[81])
    assert proxy.asked == ["http://cytorisk.invalid/predict"]


def test_a_socks_variable_is_explained_and_can_be_overruled(proxy, monkeypatch):
    monkeypatch.setenv("ALL_PROXY", proxy.url.replace("http", "socks5"))
    with pytest.raises(cytorisk.UnreachableError, match="proxy=False connects directly"):
        cytorisk.Client("http://cytorisk.invalid")
    cytorisk.Client("http://cytorisk.invalid", proxy=False).close()


@pytest.mark.skipif(not shutil.which("openssl"), reason="making a certificate needs openssl")
def test_a_sites_own_certificate_authority_is_trusted_only_when_named(tmp_path):
    files = write_certificate(tmp_path)
    with Server(**files) as server:
        with cytorisk.Client(server.url, verify=files["ssl_certfile"]) as client:
            assert client.predict(X[81]).malignancy_probability == pytest.approx(expected(X[81]))
        with cytorisk.Client(server.url, retries=0) as client, pytest.raises(cytorisk.UnreachableError, match="CERT"):
            client.predict(X[81])
    with pytest.raises(ValueError, match="not a file of PEM certificates"):
        cytorisk.Client(server.url, verify=tmp_path / "missing")

"""Real servers on 127.0.0.1."""

import json
import os
import re
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from tests.support import CYTORISK, ROOT


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_ready(url):
    try:
        return httpx.get(f"{url}/health/ready").is_success
    except httpx.TransportError:
        return False


def clean_environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not re.match("CYTORISK_|.*_NUM_THREADS", name)}
    return inherited | {f"CYTORISK_{name.upper()}": str(value) for name, value in settings.items()}


class Server:
    """`cytorisk serve`, with settings given as environment variables."""

    def __init__(self, *options, command=CYTORISK, **settings):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self._workers = settings.get("workers", 1)
        environment = clean_environment(**{"port": 0} | settings)
        with self._log.open("wb") as log:
            arguments = [command, "serve", *map(str, options)]
            self.process = subprocess.Popen(arguments, stderr=log, env=environment, cwd=self._folder.name)

    def __enter__(self):
        try:
            self.url = wait_until(self._address)
        except BaseException:
            self.process.kill()
            raise
        self.port = int(self.url.rpartition(":")[2])
        self.http = httpx.Client(base_url=self.url, timeout=60)
        return self

    def __exit__(self, *exception):
        self.http.close()
        self.process.terminate()
        self.process.wait(60)
        self._folder.cleanup()

    def _address(self):
        log = self.log_text()
        assert self.process.poll() is None, log
        found = re.search(r"running on (\S+)", log)
        return found and log.count("startup complete") >= self._workers and found[1]

    def log_text(self):
        return self._log.read_text()

    def log_lines(self):
        return [json.loads(line) for line in self.log_text().split("\n")[:-1]]

    def metric(self, name, **labels):
        """On a new connection, so that any worker may answer."""
        families = text_string_to_metric_families(httpx.get(f"{self.url}/metrics").text)
        samples = [sample for family in families for sample in family.samples if sample.name == f"cytorisk_{name}"]
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), timeout=30)

    def start_post(self, path, length, *headers):
        """A connection that has sent a request's headers and none of its body."""
        connection = self.connect()
        size = "Transfer-Encoding: chunked" if length is None else f"Content-Length: {length}"
        connection.sendall("\r\n".join([f"POST {path} HTTP/1.1", "Host: test", size, *headers, "", ""]).encode())
        return connection


@contextmanager
def nginx(first, second):
    """The project's own nginx.conf, with only its addresses and its temporary folder changed."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        config = (ROOT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{folder}/")
        for name, address in {"replica-1:8000": first.port, "replica-2:8000": second.port, "8080": port}.items():
            config = config.replace(f" {name}", f" 127.0.0.1:{address}")
        Path(folder, "nginx.conf").write_text(config)
        command = ["nginx", "-e", "stderr", "-c", f"{folder}/nginx.conf", "-g", "daemon off;"]
        with subprocess.Popen(command) as process:
            try:
                wait_until(lambda: is_ready(f"http://127.0.0.1:{port}"), 10)
                yield f"http://127.0.0.1:{port}"
            finally:
                process.terminate()

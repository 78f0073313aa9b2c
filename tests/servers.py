"""Real servers on 127.0.0.1."""

import grp
import json
import os
import pwd
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest
import uvicorn
from prometheus_client.parser import text_string_to_metric_families

from cytorisk.model.file import read_model_file
from service.app import create_app
from service.cli import serve
from service.process.server import check_record, log_start
from service.process.worker import uvicorn_config
from service.state import logs
from service.state.keys import read_keys
from service.state.settings import load_settings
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


def is_refused(port):
    try:
        socket.create_connection(("127.0.0.1", port), timeout=30).close()
    except ConnectionResetError:
        return False
    except ConnectionRefusedError:
        return True
    return False


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def until_closed(connection):
    received = b""
    with connection, suppress(ConnectionResetError):
        while part := connection.recv(2**16):
            received += part
    return received


@contextmanager
def suspended(*processes):
    for process in processes:
        process.suspend()
    try:
        wait_until(lambda: all(process.status() == psutil.STATUS_STOPPED for process in processes))
        yield
    finally:
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.resume()


def write_certificate(folder):
    """Returns the settings that name its files."""
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=t -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", "cert", "-keyout", "key"], cwd=folder, check=True, capture_output=True)
    return {"ssl_certfile": folder / "cert", "ssl_keyfile": folder / "key"}


def clean_environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not re.match("CYTORISK_|.*_NUM_THREADS", name)}
    return inherited | {f"CYTORISK_{name.upper()}": str(value) for name, value in settings.items()}


def patched(folder, code):
    """A `command` for `Server` that first runs `code` in each of its processes, to shorten an internal time limit."""
    path = folder / "patched_cytorisk"
    start = "from cytorisk.commands.group import main\nif __name__ == '__main__':\n    main()"
    path.write_text(f"#!{sys.executable}\n{code}\n{start}\n")
    path.chmod(0o755)
    return path


class Server:
    """`cytorisk serve`, with settings given as environment variables.

    With `piped`, its log goes through a pipe to the process `log_reader`, which a test can suspend.
    """

    in_process = False  # set by `pytest --quick`

    def __new__(cls, *_, **__):
        return super().__new__(ThreadServer if cls.in_process else cls)

    def __init__(self, *options, command=CYTORISK, piped=False, **settings):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name, "log")
        self._workers = settings.get("workers", 1)
        environment = clean_environment(**{"port": 0} | settings)
        with self._log.open("wb") as log:
            self.log_reader = psutil.Popen(["cat"], stdin=subprocess.PIPE, stdout=log) if piped else None
            with self.log_reader.stdin if piped else log as stderr:
                arguments = [command, "serve", *map(str, options)]
                self.process = subprocess.Popen(arguments, stderr=stderr, env=environment, cwd=self._folder.name)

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
        try:
            self.process.wait(60)
        finally:
            self.process.kill()
            if self.log_reader:
                self.log_reader.wait(60)
            self._folder.cleanup()

    def _address(self):
        log = self.log_text()
        assert self.process.poll() is None, log
        found = re.search(r"running on (\S+)", log)
        return found and log.count("startup complete") >= self._workers and found[1]

    def workers(self):
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if "spawn_main" in str(child.cmdline()):
                    found.append(child)
        return found

    def replace_worker(self, worker):
        """Kills it, and returns the one that takes its place once that has started."""
        known, started = self.workers(), self.log_text().count("startup complete")
        worker.kill()
        wait_until(lambda: self.log_text().count("startup complete") > started)
        (new,) = (process for process in self.workers() if process not in known)
        return new

    def only(self, worker):
        """While the others are suspended, a new connection must go to this worker."""
        return suspended(*(other for other in self.workers() if other != worker))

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

    def admitted(self, path, length):
        """An upload that the service is now waiting for."""
        connection = self.start_post(path, length, "Expect: 100-continue")
        assert connection.recv(100).startswith(b"HTTP/1.1 100")
        return connection


class ThreadServer(Server):
    """What `Server` gives under `--quick`: the same app on a real socket, but in a thread of the tests' own process.

    A test is skipped at the point where it needs a separate process.
    """

    lines = []  # noqa: RUF012  # the servers of one process share its log

    def __init__(self, *options, command=None, piped=False, **settings):
        if command or piped or settings.get("workers", 1) > 1:
            pytest.skip("it starts a process")
        given = serve.make_context("serve", list(map(str, options))).params
        given = {name: value for name, value in given.items() if value is not None}
        self._settings = load_settings({"port": 0} | {name: str(value) for name, value in settings.items()} | given)
        self._first_line = len(self.lines)

    @classmethod
    def keep_line(cls, level, fields):
        cls.lines.append(json.dumps({"time": time.time(), "level": level, **fields}, ensure_ascii=False) + "\n")

    @property
    def process(self):
        pytest.skip("it needs the server's own process")

    def __enter__(self):
        model = read_model_file(self._settings.model)
        found = read_keys(self._settings)
        check_record(self._settings)
        log_start(self._settings, model, found)
        app = create_app(self._settings, model, found.keys)
        self._server = uvicorn.Server(uvicorn_config(self._settings, lambda: app))
        self._thread = threading.Thread(target=self._server.run, daemon=True)
        self._thread.start()
        wait_until(lambda: self._server.started or not self._thread.is_alive())
        self.port = self._server.servers[0].sockets[0].getsockname()[1]
        self.url = f"{'https' if self._settings.ssl_certfile else 'http'}://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, verify=False)  # loading the certificates is slow
        return self

    def __exit__(self, *exception):
        self.http.close()
        self._server.should_exit = True
        self._thread.join(60)

    def log_text(self):
        return "".join(self.lines[self._first_line :])


@contextmanager
def servers_in_process():
    """Makes each `Server` a `ThreadServer`, and collects their log."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Server, "in_process", True)
        patch.setattr(logs, "write", ThreadServer.keep_line)
        patch.setattr(logs.logger, "handlers", [logs._Handler()])
        logs.logger.setLevel("INFO")
        yield


@contextmanager
def nginx(first, second, log=None, *, first_try="2s"):
    """The project's own nginx.conf, with only its addresses, temporary folder and shortest wait changed."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        config = (ROOT / "deploy/nginx.conf").read_text().replace("/tmp/", f"{folder}/")
        config = config.replace("proxy_read_timeout 2s", f"proxy_read_timeout {first_try}")
        for name, address in {"replica-1:8000": first.port, "replica-2:8000": second.port, "8080": port}.items():
            config = config.replace(f" {name}", f" 127.0.0.1:{address}")
        Path(folder, "nginx.conf").write_text(config)
        # Started by root, nginx's workers would join the group "nobody", which Debian does not have.
        group = grp.getgrgid(pwd.getpwnam("nobody").pw_gid).gr_name
        command = ["nginx", "-e", "stderr", "-c", f"{folder}/nginx.conf", "-g", f"daemon off; user nobody {group};"]
        with subprocess.Popen(command, stderr=log) as process:
            try:
                wait_until(lambda: is_ready(f"http://127.0.0.1:{port}"), 10)
                yield f"http://127.0.0.1:{port}"
            finally:
                process.terminate()

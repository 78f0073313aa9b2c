"""The container engines that `make compose-check` can use."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from tests.servers import clean_environment, wait_until
from tests.support import ROOT

HERE = Path(__file__).parent
DOWNLOADS = ROOT / ".peers/stand-ins"
STAND_INS = {"python": "python:3.15-slim", "nginx": "nginx:stable-alpine", "postgres": "postgres:17"}
# Not root and not the images' own user, so that the manual has to get the permissions right.
OPERATOR = 4321
CGROUPS = Path("/sys/fs/cgroup")


def output(*command, **options):
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, f"{command[-1]}\n{done.stdout}{done.stderr}"
    return done.stdout


@dataclass(frozen=True)
class Engine:
    """How an operator's shell reaches an engine, and the ports that it publishes."""

    environment: dict[str, str]
    user: int
    as_root: tuple[str, ...] = ()
    as_operator: tuple[str, ...] = ()

    def podman(self, *arguments):
        return output(*self.as_root, "podman", *arguments, env=self.environment)


def local_docker():
    """The Docker engine of this machine, or None. A remote one could not mount the operator's folders."""
    if not shutil.which("docker"):
        return None
    endpoint = output("docker", "context", "inspect", "--format={{.Endpoints.docker.Host}}").strip()
    return Engine(clean_environment(), os.getuid()) if Path(endpoint.removeprefix("unix://")).is_socket() else None


@contextmanager
def private_podman():
    """Podman with the stand-in images. It shares no storage, network, mount or process with this machine."""
    assert os.geteuid() == 0, "the checks on Podman need root"
    output("bash", HERE / "stand-ins.sh", DOWNLOADS, sys.executable)
    with tempfile.TemporaryDirectory() as name, _cgroups_removed(), _service(Path(name)) as enter:
        become = ("setpriv", f"--reuid={OPERATOR}", f"--regid={OPERATOR}", "--clear-groups")
        engine = Engine(_install_clients(Path(name)), OPERATOR, enter, (*enter, *become))
        engine.podman("import", "--quiet", DOWNLOADS / "debian.tar", "localhost/debian")
        for target, image in STAND_INS.items():
            options = ["--format=docker", f"--target={target}", f"--tag=docker.io/library/{image}"]
            engine.podman("build", *options, f"--file={HERE}/stand-ins.Dockerfile", DOWNLOADS)
        try:
            yield engine
        finally:
            engine.podman("pod", "rm", "--all", "--force", "--time=0")
            engine.podman("rm", "--all", "--force", "--time=0")


@contextmanager
def _service(folder):
    """Yield the command that enters the service's namespaces. When their first process ends, so do all the others."""
    unshare = ["unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
    command = ["setpriv", "--pdeathsig=KILL", *unshare, "bash", HERE / "podman-service.sh", folder]
    with psutil.Popen(command, env={"PATH": os.environ["PATH"]}) as parent:
        (first,) = wait_until(parent.children)
        try:
            socket = Path(f"/proc/{first.pid}/root/run/podman.sock")
            wait_until(socket.exists)
            os.chown(socket, OPERATOR, OPERATOR)
            yield ("nsenter", f"--target={first.pid}", "--net", "--mount", "--pid")
        finally:
            first.kill()


@contextmanager
def _cgroups_removed():
    """Podman leaves empty cgroups behind. The kernel refuses to remove one that is in use."""

    def podmans():
        return {*CGROUPS.glob("libpod_parent/**/"), *CGROUPS.glob("*/libpod_parent/**/")}

    before = podmans()
    try:
        yield
    finally:
        for cgroup in sorted(podmans() - before, reverse=True):
            with suppress(OSError):
                cgroup.rmdir()


def _install_clients(folder):
    """Copy the clients to where the operator can read them, and return an environment that points them at Podman."""
    folder.chmod(0o755)
    home = folder / "home"
    plugins = home / ".docker/cli-plugins"
    plugins.mkdir(parents=True)
    for client in ("docker", "docker-compose", "kubectl"):
        assert shutil.which(client), f"{client} is needed; .ci/run shows how to install it"
        shutil.copy(shutil.which(client), plugins)
    output("chown", "--recursive", f"{OPERATOR}:{OPERATOR}", home)
    return {
        "PATH": f"{plugins}:/usr/bin:/usr/sbin",
        "HOME": str(home),
        "DOCKER_HOST": "unix:///run/podman.sock",
        # Podman has no BuildKit.
        "DOCKER_BUILDKIT": "0",
    }

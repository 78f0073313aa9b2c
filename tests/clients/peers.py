"""Other people's clients. Each group is installed on first use, into an environment of its own under .peers/."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from benchmarks.harness import conda_program, peer_bin
from tests.support import ROOT

PROGRAMS = Path(__file__).with_name("programs")
PACKAGES = {
    "generators": ["openapi-generator-cli==7.29.0", "openapi-python-client==0.29.1"],
    "inference": ["tritonclient[http]==2.76.0", "kserve==0.21.0"],
    "fhir": ["fhir.resources==8.3.0"],
}


def dotnet():
    """The command that runs conda-forge's .NET, with its telemetry off."""
    folder = ROOT / ".peers/dotnet"
    if not (folder.exists() or shutil.which("micromamba") or os.environ.get("CI")):
        pytest.skip("micromamba is needed to install .NET")
    program = conda_program(folder.name, "lib/dotnet/dotnet", ["dotnet-sdk=10.0", "dotnet-aspnetcore=10.0"])
    switches = ["CLI_TELEMETRY_OPTOUT", "CLI_WORKLOAD_UPDATE_NOTIFY_DISABLE", "SYSTEM_GLOBALIZATION_INVARIANT"]
    return "env", f"DOTNET_CLI_HOME={folder}", *(f"DOTNET_{switch}=true" for switch in switches), program


class Peer:
    def __init__(self, name):
        self.bin = peer_bin(name, PACKAGES[name], older_python=name == "inference")
        self.folder = self.bin.parent

    def run(self, *command, input=None, cwd=None):
        """What the command prints, with this environment's programs first on the PATH."""
        environment = os.environ | {"PATH": f"{self.bin}{os.pathsep}{os.environ['PATH']}", "no_proxy": "127.0.0.1"}
        done = subprocess.run(
            command, input=input, cwd=cwd, env=environment, capture_output=True, encoding="utf-8", timeout=300
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def ask(self, *command, job, cwd=None):
        """Each of the programs reads its job as JSON, and prints what its client saw as JSON."""
        return json.loads(self.run(*command, input=json.dumps(job), cwd=cwd))

"""An operator who follows the manual in a copy of the checkout."""

import json
import re
import shutil
import subprocess

from tests.deployment.containers.engines import output
from tests.support import ROOT

PAGES = ("deployment.md", "operations.md")
# Images named after the project neither replace nor reuse those of a real deployment on the same engine.
OWN_IMAGES = "services: {cytorisk: {image: !reset null}, train: {image: !reset null}}"


def sections():
    """The shell blocks under each heading."""
    text = "".join((ROOT / "docs" / page).read_text() for page in PAGES)
    found = re.findall(r"^##+ ([^\n]+)\n(.*?)(?=^##|\Z)", text, re.MULTILINE | re.DOTALL)
    return {heading: re.findall(r"```sh\n(.*?)```", body, re.DOTALL) for heading, body in found}


def last_reply(done):
    return json.loads(done.stdout.splitlines()[-1])


class Operator:
    def __init__(self, engine, project, folder):
        self.engine = engine
        self.clone = folder / "clone"
        self._environment = engine.environment | {"COMPOSE_PROJECT_NAME": project}
        for name in output("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
            if (ROOT / name).is_file():
                (self.clone / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(ROOT / name, self.clone / name)
        (self.clone / "docker-compose.override.yml").write_text(OWN_IMAGES)
        (folder / "variables").touch()
        output("chown", "--recursive", str(engine.user), folder)

    def attempt(self, commands):
        """As in one terminal, a variable lasts from each call to the next."""
        script = f"set -aeuo pipefail\ncd '{self.clone}'\n. ../variables\n{commands}\nexport -p > ../variables"
        return subprocess.run(
            [*self.engine.as_operator, "bash", "-c", script],
            env=self._environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=1200,
        )

    def run(self, commands):
        done = self.attempt(commands)
        if done.returncode:
            logs = self.attempt("docker compose logs --tail 20").stdout
            raise AssertionError(f"{commands}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}\n{logs}")
        return done

    def follow(self, heading):
        return [self.run(block) for block in sections()[heading]]

    def status(self, url, options=""):
        """The HTTP status, or 0 if nothing answers."""
        return int(self.attempt(f"curl -s -m 60 -o /dev/null -w '%{{http_code}}' {options} {url}").stdout)

"""`make soak`: 200,000 mixed requests to two workers, while models are replaced, workers die and the log stalls."""

import httpx
import psutil
import pytest

from cytorisk.outputs import write_atomically
from tests.deployment.load import CONNECTIONS, STEPS, send_load
from tests.servers import Server, wait_until
from tests.support import X, expected, write_other_model

pytestmark = pytest.mark.deployment

# Five rounds of four steps. A worker is killed as a good file arrives, and as a damaged one does.
ROUND = [{"good", "stall"}, {"good", "kill"}, {"damaged", "kill"}, {"good", "resume"}]


class Faults:
    """One worker is never killed, so that a leak would show in it."""

    def __init__(self, server, path, first):
        self._server, self._path = server, path
        self._spared = server.workers()[0]
        self.truth, self.retired, self.megabytes, self.kills = {first: expected(X, path)}, [], [], 0

    def step(self, _):
        server, faults = self._server, ROUND[len(self.megabytes) % len(ROUND)]
        lasting = self._spared, psutil.Process(server.process.pid)
        self.megabytes.append(round(sum(process.memory_info().rss for process in lasting) / 1e6, 1))
        if "stall" in faults:
            server.log_reader.suspend()
        if "resume" in faults:
            server.log_reader.resume()
        if "good" in faults:
            draft = self._path.with_name("draft.json")
            model_id = write_other_model(draft, len(self.truth) / 10)
            self.truth[model_id] = expected(X, draft)
            draft.replace(self._path)
        else:
            write_atomically(self._path, b"damaged")
        if "kill" in faults:
            self._kill()
        self._wait_for_newest_model()

    def _kill(self):
        (victim,) = set(self._server.workers()) - {self._spared}
        victim.kill()
        self.kills += 1
        wait_until(lambda: set(self._server.workers()) - {self._spared, victim})

    def _wait_for_newest_model(self):
        *older, newest = self.truth
        url = f"{self._server.url}/health/ready"
        for worker in self._server.workers():
            with self._server.only(worker):
                wait_until(lambda: httpx.get(url, timeout=30).json()["model_id"] == newest)
        self.retired[:] = older


def test_a_soak_gives_no_5xx_no_wrong_answer_and_flat_memory(tmp_path):
    path = tmp_path / "model.json"
    first = write_other_model(path, 0.0)
    with Server("--reload", model=path, workers=2, piped=True) as server:
        faults = Faults(server, path, first)
        try:
            outcomes = send_load(server.port, 200_000, faults.truth, faults.step, faults.retired)
        finally:
            server.log_reader.resume()
        reloads = {result: server.metric("model_reloads_total", result=result) for result in ("loaded", "failed")}
        dropped = server.metric("log_lines_dropped_total")
        logged = sum("route" in line for line in server.log_lines())  # each must parse
    megabytes = faults.megabytes
    print(f"\noutcomes {dict(outcomes)}\nreloads {reloads}\nworkers killed {faults.kills}")
    print(f"request lines logged {logged}, lines dropped {dropped:.0f}\nMB at every 5% {megabytes}")
    assert outcomes.pop("cut off", 0) <= CONNECTIONS * faults.kills
    assert set(outcomes) == {200, 400, 404, 422}
    assert len(megabytes) == STEPS
    assert min(reloads.values()) >= 8
    assert dropped > 0
    assert max(megabytes[4:]) < 1.03 * megabytes[4]

"""`make soak`: 200,000 mixed requests to two workers, while the model is replaced again and again."""

import psutil
import pytest

from cytorisk.atomic_write import write_atomically
from tests.deployment.load import send_load
from tests.servers import Server
from tests.support import X, expected, write_other_model

pytestmark = pytest.mark.deployment


def test_a_soak_gives_no_5xx_no_wrong_answer_and_flat_memory(tmp_path):
    path, truth, versions, megabytes = tmp_path / "model.json", {}, [], []
    for shift in (1.0, 2.0, 0.0):
        model_id = write_other_model(path, shift)
        truth[model_id] = expected(X, path)
        versions.append(path.read_bytes())
    versions.append(b"damaged")
    with Server("--reload", model=path, workers=2) as server:

        def replace_and_measure(_):
            write_atomically(path, versions[len(megabytes) % len(versions)])
            workers = psutil.Process(server.process.pid).children()
            megabytes.append(round(sum(worker.memory_info().rss for worker in workers) / 1e6, 1))

        outcomes = send_load(server.port, 200_000, truth, replace_and_measure)
        reloads = {result: server.metric("model_reloads_total", result=result) for result in ("loaded", "failed")}
    print(f"\noutcomes {dict(outcomes)}\nreloads {reloads}\nMB at every 5% {megabytes}")
    assert set(outcomes) == {200, 400, 404, 422}
    assert min(reloads.values()) >= 8
    assert max(megabytes[4:]) < 1.03 * megabytes[4]

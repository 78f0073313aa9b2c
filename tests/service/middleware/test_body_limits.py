"""Large uploads leave room for other requests."""

import json
import select

import numpy as np
import pytest

from tests.servers import Server, wait_until
from tests.support import X, as_workbook, named, table_rows

CASE = {"id": "patient-17", "features": named()}
LARGE = json.dumps({"cases": [{"features": row} for row in np.tile(X, (17, 1)).tolist()]}).encode()


@pytest.mark.usefixtures("slow")
def test_probes_and_single_cases_are_answered_while_a_large_batch_is_scored(server):
    workbook = as_workbook(Cases=table_rows(np.tile(X, (10, 1))))
    with (
        server.admitted("/predict/batch", len(workbook)) as batch,
        server.admitted("/predict/batch", len(workbook)) as other,
    ):
        batch.sendall(workbook)
        other.sendall(workbook)
        assert server.http.post("/predict/batch", json={"cases": [CASE]}).is_success
        for _ in range(10):
            assert server.http.head("/health/live").is_success
            assert server.http.post("/predict", json=CASE).is_success
        assert select.select([batch, other], [], [], 0)[0] == []
        assert batch.recv(12) == other.recv(12) == b"HTTP/1.1 200"


def test_too_many_uploads_get_503_while_single_cases_go_on():
    with Server(max_uploads=2) as server:
        with server.admitted("/predict/batch", 10**6), server.admitted("/predict/batch", 10**6):
            busy = server.http.post("/predict/batch", content=LARGE)
            assert (busy.status_code, busy.headers["retry-after"]) == (503, "1")
            assert server.http.post("/predict", json=CASE).is_success
            as_long_as_1500_features = json.dumps(CASE).ljust(1500 * 65)
            assert server.http.post("/predict", content=as_long_as_1500_features).is_success
        wait_until(lambda: server.http.post("/predict/batch?detail=false", content=LARGE).is_success)

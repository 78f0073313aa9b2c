"""A bounded mix of good and bad requests, each checked against what it must give."""

import json
import random
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection

from tests.support import X, as_text, named, table_rows

CONNECTIONS = 8


def _requests():
    """(path, body, status, rows of X that it must answer)"""
    good = [("/predict", json.dumps({"features": named(row)}), 200, [row]) for row in range(len(X))]
    batch = json.dumps({"cases": [{"features": row} for row in X[:20].tolist()]})
    batches = [("/predict/batch", body, 200, range(20)) for body in (batch, as_text(table_rows(X[:20])))]
    bad = [
        ("/predict", json.dumps({"features": X[0, ::-1].tolist()}), 422, []),
        ("/predict", json.dumps({"features": named(area_se=True, aera_mean=1)}), 422, []),
        ("/predict", '{"features": [1,', 400, []),
        ("/predict/batch", "\0\1\2", 422, []),
        ("/nowhere", "", 404, []),
    ]
    return good + 20 * batches + 30 * bad


def send_load(port, count, truth, on_progress):
    """Counts the outcomes. `truth` gives each model id's probabilities; `on_progress` gets the share sent."""
    requests, each = _requests(), count // CONNECTIONS

    def send(seed):
        outcomes, connection = Counter(), HTTPConnection("127.0.0.1", port, timeout=30)
        for sent, (path, body, status, rows) in enumerate(random.Random(seed).choices(requests, k=each)):
            if seed == 0 and sent % (each // 20) == 0:
                on_progress(sent / each)
            connection.request("POST", path, body.encode())
            response = connection.getresponse()
            reply = json.loads(response.read())
            right = response.status == status and all(
                abs(answer["malignancy_probability"] - truth[reply["model_id"]][row]) < 1e-9
                for answer, row in zip(reply.get("results", [reply]) if rows else [], rows, strict=True)
            )
            outcomes[response.status if right else f"wrong {response.status}"] += 1
        connection.close()
        return outcomes

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return sum(pool.map(send, range(CONNECTIONS)), Counter())

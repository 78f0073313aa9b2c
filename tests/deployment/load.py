"""A bounded mix of good and bad requests, each checked against what it must give."""

import itertools
import json
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from tests.support import X, as_text, named, table_rows

CONNECTIONS = 8
STEPS = 20
# Then it is opened anew, so that a worker that was restarted gets its share.
REQUESTS_A_CONNECTION = 500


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


def send_load(port, count, truth, on_progress, retired=()):
    """Counts the outcomes. `truth` gives each model id's probabilities; `on_progress` gets the share sent.

    An answer is also wrong if its model was in `retired` before the request was sent.
    """
    requests, numbers, one_step = _requests(), itertools.count(), threading.Lock()

    def send(seed):
        outcomes, choose = Counter(), random.Random(seed).choice
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
            while (number := next(numbers)) < count:
                if number % (count // STEPS) == 0:
                    connection.close()  # the service would, if the step is long
                    with one_step:
                        on_progress(number / count)
                if outcomes.total() % REQUESTS_A_CONNECTION == 0:
                    connection.close()
                outcomes[_outcome(connection, choose(requests), truth, set(retired))] += 1
        return outcomes

    with ThreadPoolExecutor(CONNECTIONS) as pool:
        return sum(pool.map(send, range(CONNECTIONS)), Counter())


def _outcome(connection, request, truth, retired):
    path, body, status, rows = request
    try:
        connection.request("POST", path, body.encode())
        response = connection.getresponse()
        reply = json.loads(response.read())
    except ConnectionError, HTTPException:
        connection.close()
        return "cut off"
    if reply.get("model_id") in retired:
        return "retired model"
    right = response.status == status and all(
        abs(answer["malignancy_probability"] - truth[reply["model_id"]][row]) < 1e-9
        for answer, row in zip(reply.get("results", [reply]) if rows else [], rows, strict=True)
    )
    return response.status if right else f"wrong {response.status}"

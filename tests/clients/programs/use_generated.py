"""Uses the generated Python client, from the folder that holds it."""

import json
import sys

from generated import AuthenticatedClient, Client
from generated.api.default import health_ready, model, model_coefficients, predict, predict_batch
from generated.models import Batch, BatchRefusal, BatchResults, Case

job = json.load(sys.stdin)
client = AuthenticatedClient(job["url"], job["key"]) if job["key"] else Client(job["url"])
cases = list(map(Case.from_dict, job["cases"]))
one, problem = (predict.sync(client=client, body=case) for case in cases)
card = model.sync(client=client)
seen = {
    "one": [one.id, one.malignancy_probability, one.interval, one.classification],
    "batch": [
        ["refused", result.errors[0].field]
        if isinstance(result, BatchRefusal)
        else ["scored", result.malignancy_probability]
        for detail in (True, False)
        for result in predict_batch.sync(client=client, body=Batch(cases), detail=detail, echo=not detail).results
    ],
    "problem": [problem.status, problem.errors[0].field],
    "card": [card.model_id, card.features, card.performance.auc.estimate],
    "intercept": model_coefficients.sync(client=client).intercept,
    "ready": health_ready.sync(client=client).model_id,
    "later_code": BatchResults.from_dict(job["later_reply"]).results[1].errors[0].code,
}
json.dump(seen, sys.stdout)

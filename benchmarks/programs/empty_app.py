"""The ceiling for any FastAPI service: a route that does nothing, and one that only parses the body."""

import jiter
from fastapi import FastAPI, Request

app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False})


@app.post("/predict")
async def predict():  # type: ignore[no-untyped-def]  # an annotation would add FastAPI's response checks
    return {}


@app.post("/parse")
async def parse(request: Request):  # type: ignore[no-untyped-def]
    jiter.from_json(await request.body())
    return {}

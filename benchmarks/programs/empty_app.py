"""The ceiling for any FastAPI service: a route that does nothing."""

from fastapi import FastAPI

app = FastAPI(telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False})


@app.post("/predict")
async def predict():  # type: ignore[no-untyped-def]  # an annotation would add FastAPI's response checks
    return {}

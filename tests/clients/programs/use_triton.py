"""Makes the job's calls with Triton's client."""

import json
import sys

import numpy as np
from tritonclient import http
from tritonclient.utils import InferenceServerException, triton_to_np_dtype

job = json.load(sys.stdin)
client = http.InferenceServerClient(job["url"].removeprefix("http://"))


def headers(with_key=True):
    """New each time: the client leaves the length of one call's JSON in them, and would send it with the next."""
    return {"Authorization": f"Bearer {job['key']}"} if job["key"] and with_key else None


def infer(inputs, datatype="FP64", as_json=False, outputs=(), version="", with_key=True):
    tensors = []
    for name, values in inputs.items():
        kind = {str: "BYTES", bool: "BOOL"}.get(type(values[0]), datatype)
        array = np.array(values, triton_to_np_dtype(kind))
        tensors.append(http.InferInput(name, list(array.shape), kind))
        tensors[-1].set_data_from_numpy(array, **{"binary_data": False} if as_json else {})
    asked = list(map(http.InferRequestedOutput, outputs))
    try:
        result = client.infer("cytorisk", tensors, version, asked, headers=headers(with_key))
    except InferenceServerException as error:
        return {"error": error.message(), "status": int(error.status())}
    return {output["name"]: result.as_numpy(output["name"]).tolist() for output in result.get_response()["outputs"]}


seen = {name: infer(**call) for name, call in job["calls"].items()}
seen["probes"] = [client.is_server_live(), client.is_server_ready()]
seen["models_ready"] = [client.is_model_ready(name, headers=headers()) for name in ("cytorisk", "other")]
seen["server"] = client.get_server_metadata(headers=headers())
seen["model"] = client.get_model_metadata("cytorisk", headers=headers())
json.dump(seen, sys.stdout)

"""Makes the job's calls with KServe's client."""

import asyncio
import json
import sys

import httpx
import numpy as np
from kserve import InferenceRESTClient, InferInput, InferRequest, RESTConfig
from kserve.protocol.infer_type import RequestedOutput
from kserve.utils.numpy_codec import to_np_dtype

job = json.load(sys.stdin)
client, url = InferenceRESTClient(RESTConfig(protocol="v2")), job["url"]


def headers(with_key=True):
    """New each time, as the client adds to them."""
    return {"Authorization": f"Bearer {job['key']}"} if job["key"] and with_key else None


async def infer(inputs, datatype="FP64", as_json=False, outputs=(), version="", with_key=True):
    tensors = []
    for name, values in inputs.items():
        kind = {str: "BYTES", bool: "BOOL"}.get(type(values[0]), datatype)
        array = np.array(values, to_np_dtype(kind))
        tensors.append(InferInput(name, list(array.shape), kind))
        tensors[-1].set_data_from_numpy(array, **{"binary_data": False} if as_json else {})
    request = InferRequest("cytorisk", tensors, request_outputs=list(map(RequestedOutput, outputs)))
    model = f"cytorisk/versions/{version}" if version else "cytorisk"  # it has no argument for a version
    try:
        response = await client.infer(url, request, model, headers(with_key))
    except httpx.HTTPStatusError as error:
        return {"error": str(error), "status": error.response.status_code}
    return {output.name: output.as_numpy().tolist() for output in response.outputs}


async def main():
    seen = {name: await infer(**call) for name, call in job["calls"].items()}
    seen["probes"] = [await client.is_server_live(url), await client.is_server_ready(url)]
    seen["models_ready"] = [await client.is_model_ready(url, name, headers()) for name in ("cytorisk", "other")]
    return seen


json.dump(asyncio.run(main()), sys.stdout)

"""For each named resource, what fhir.resources finds wrong with it, or null."""

import json
import sys

from fhir.resources.R4B import get_fhir_model_class


def fault(resource):
    try:
        get_fhir_model_class(resource["resourceType"]).model_validate_json(json.dumps(resource))
    except ValueError as error:
        return str(error)
    return None


json.dump({name: fault(resource) for name, resource in json.load(sys.stdin).items()}, sys.stdout)

"""What has been released stays. `python -m tests.test_contract` records additions to the interface."""

import dataclasses
import inspect
import json
import re
from collections import defaultdict
from typing import get_args

import click
import pytest

import cytorisk
import solver
from cytorisk.commands.group import cytorisk as group
from cytorisk.errors import Code
from cytorisk.model.file import read_model_file
from service.state.settings import ServiceSettings
from tests.servers import Server
from tests.support import ROOT, parse_csv

RELEASED = ROOT / "tests/released"
INTERFACE = RELEASED / "interface.txt"


def python_facts():
    for package in (cytorisk, solver):
        for name in [*package.__all__, *(["LogisticLassoCV"] if package is cytorisk else [])]:
            public, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path
            if inspect.isfunction(public) or name in ("Client", "LogisticLassoCV"):
                yield from _parameters(path, public)
            if dataclasses.is_dataclass(public):
                yield from (f"{path}.{field.name}" for field in dataclasses.fields(public))
            if inspect.isclass(public):
                yield from (
                    f"{path} is a {base.__name__}" for base in public.__mro__[1:] if issubclass(base, Exception)
                )
                for member in (
                    "predict",
                    "predict_batch",
                    "close",
                    "model_id",
                    "threshold",
                    "separated",
                    "features",
                    "predict_frame",
                    *("save", "card", "coefficients", "intercept", "write_report"),
                    *("fit", "predict_proba", "decision_function"),
                ):
                    if inspect.isfunction(found := getattr(public, member, None)):
                        yield from _parameters(f"{path}.{member}", found)
                    elif isinstance(found, property):
                        yield f"{path}.{member}"


def _parameters(path, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{path}({parameter.name}{default}) {'by keyword' if parameter.kind == parameter.KEYWORD_ONLY else place}"


def command_facts():
    context = click.Context(group)
    for name in group.list_commands(context):
        yield f"cytorisk {name}"
        for parameter in group.get_command(context, name).params:
            yield from (f"cytorisk {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)
            yield from (f"cytorisk {name} {parameter.opts[0]} {c}" for c in getattr(parameter.type, "choices", ()))
    yield from (f"CYTORISK_{name.upper()}" for name in ServiceSettings.model_fields)
    yield from (f"code {code}" for code in get_args(Code))


def http_facts(document):
    """What a client sends and reads. How the document names and arranges its schemas is not promised."""
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield f"{route} -> operation={operation['operationId']}"
            for parameter in operation.get("parameters", ()):
                yield f"{route} -> {parameter['in']}:{parameter['name']}{'' if parameter['required'] else '?'}"
            yield from (f"{route} -> {status}" for status in operation["responses"])
            for part, body in {"request": operation.get("requestBody", {}), **operation["responses"]}.items():
                for media_type, content in body.get("content", {}).items():
                    place = "error" if media_type == "application/problem+json" else f"{route} {part}"
                    yield f"{place} -> {media_type}"
                    yield from _field_facts(content.get("schema", {}), f"{place} $", document)


def _field_facts(schema, place, document):
    for form in _forms(schema, document):
        yield from (f"{place} -> ={value}" for value in form.get("enum", ()) if not place.endswith(".code"))
        if isinstance(form.get("items"), dict):
            yield from _field_facts(form["items"], f"{place}[]", document)
        if isinstance(form.get("additionalProperties"), dict):
            yield from _field_facts(form["additionalProperties"], f"{place}.*", document)
        for name, field in form.get("properties", {}).items():
            types = "|".join(sorted({one.get("type", "any") for one in _forms(field, document)}))
            yield f"{place} -> {name}{'' if name in form.get('required', ()) else '?'}:{types}"
            yield from _field_facts(field, f"{place}.{name}", document)


def _forms(schema, document):
    """The alternatives of a schema, with references followed."""
    if "$ref" in schema:
        return _forms(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]], document)
    alternatives = schema.get("anyOf", []) + schema.get("oneOf", [])
    return [form for one in alternatives for form in _forms(one, document)] or [schema]


def interface(server):
    return {*python_facts(), *command_facts(), *http_facts(server.http.get("/openapi.json").json())}


def read_facts():
    """The facts about one place share a line: `place -> fact fact`."""
    facts = set()
    for line in INTERFACE.read_text().splitlines():
        place, arrow, listed = line.partition(" -> ")
        facts |= {place + arrow + fact for fact in listed.split(" ")}
    return facts


def write_facts(facts):
    places = defaultdict(list)
    for fact in sorted(facts):
        place, arrow, listed = fact.partition(" -> ")
        places[place + arrow].append(listed)
    INTERFACE.write_text("".join(f"{place}{' '.join(listed)}\n" for place, listed in places.items()))


def test_the_interface_is_as_released(server):
    released, present = read_facts(), interface(server)
    assert sorted(released - present) == [], "these were released, and must stay"
    assert sorted(present - released) == [], "if these are meant to be public for good, record them"


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
def test_a_released_model_file_opens_whole_and_gives_its_answers(version):
    path = RELEASED / f"model-format-{version}.json"
    assert read_model_file(path).model_dump(exclude_unset=True) == json.loads(path.read_text())
    for case in json.loads((RELEASED / f"answers-format-{version}.json").read_text()):
        found = dataclasses.asdict(cytorisk.load_model(path).predict(case["features"]))
        assert json.loads(json.dumps(found), parse_float=lambda text: pytest.approx(float(text))) == case["answer"]


def as_released(found, released, name=""):
    """What was found, without what later releases may add or reword, and with its numbers approximate."""
    if isinstance(released, dict) and isinstance(found, dict):
        return {key: as_released(found[key], value, key) for key, value in released.items() if key in found}
    if isinstance(released, list) and isinstance(found, list) and len(found) == len(released):
        return [as_released(*pair, name) for pair in zip(found, released, strict=True)]
    if name in ("message", "detail", "notes") and isinstance(found, str):
        return released
    if name in ("error", "warnings") and isinstance(found, str):  # in CSV, messages and their [codes]
        return released if re.findall(r"\[\w+\]", found) == re.findall(r"\[\w+\]", released) else found
    if isinstance(released, str) and re.fullmatch(r"\d\.\d+(e-\d+)?", released):
        return released if float(found) == pytest.approx(float(released)) else found
    return pytest.approx(found) if isinstance(found, float) else found


def test_the_releases_requests_get_the_releases_replies():
    with Server(model=RELEASED / "model-format-1.json") as server:
        for then in json.loads((RELEASED / "exchanges-0.1.0.json").read_text()):
            now = server.http.request(then["method"], then["path"], headers=then["headers"], content=then["body"])
            assert (now.status_code, now.headers["content-type"]) == (then["status"], then["type"]), then["path"]
            reply = now.json() if "json" in then["type"] else parse_csv(now.text)
            assert as_released(reply, then["reply"]) == then["reply"]


if __name__ == "__main__":
    with Server() as running:
        write_facts(read_facts() | interface(running))

"""What has been released stays. `python -m tests.test_contract` records additions to the interface."""

import dataclasses
import inspect
import json
from typing import get_args

import click
import pytest

import cytorisk
import solver
from cytorisk.commands.group import cytorisk as group
from cytorisk.errors import Code
from cytorisk.model.file import read_model_file
from service.state.settings import Settings
from tests.servers import Server
from tests.support import ROOT

RELEASED = ROOT / "tests/released"
INTERFACE = RELEASED / "interface.txt"
PROSE = {"description", "summary", "title", "example", "examples", "info"}


def python_facts():
    for package in (cytorisk, solver):
        for name in package.__all__:
            public, path = getattr(package, name), f"{package.__name__}.{name}"
            yield path
            if inspect.isfunction(public) or public is cytorisk.Client:
                yield from _parameters(path, public)
            if dataclasses.is_dataclass(public):
                yield from (f"{path}.{field.name}" for field in dataclasses.fields(public))
            if inspect.isclass(public):
                yield from (
                    f"{path} is a {base.__name__}" for base in public.__mro__[1:] if issubclass(base, Exception)
                )
                for member in ("predict", "predict_batch", "close", "model_id", "threshold", "separated"):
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
    yield from (f"CYTORISK_{name.upper()}" for name in Settings.model_fields)
    yield from (f"code {code}" for code in get_args(Code))


def openapi_facts(node, path="openapi"):
    if isinstance(node, dict):
        for key, value in node.items():
            if key not in PROSE or path.endswith("properties"):
                yield from openapi_facts(value, f"{path} {key}")
    elif isinstance(node, list):
        for item in node:
            yield from openapi_facts(item, path)
    else:
        yield f"{path} = {node}"


def interface(server):
    document = server.http.get("/openapi.json").json()
    api = {"paths": document["paths"], "schemas": document["components"]["schemas"]}
    return {*python_facts(), *command_facts(), *openapi_facts(api)}


def test_the_interface_is_as_released(server):
    released, present = set(INTERFACE.read_text().splitlines()), interface(server)
    assert sorted(released - present) == [], "these were released, and must stay"
    assert sorted(present - released) == [], "if these are meant to be public for good, record them"


@pytest.mark.parametrize("version", [1])
def test_a_released_model_file_opens_whole_and_gives_its_answers(version):
    path = RELEASED / f"model-format-{version}.json"
    assert read_model_file(path).model_dump(exclude_unset=True) == json.loads(path.read_text())
    for case in json.loads((RELEASED / f"answers-format-{version}.json").read_text()):
        found = dataclasses.asdict(cytorisk.load_model(path).predict(case["features"]))
        assert json.loads(json.dumps(found), parse_float=lambda text: pytest.approx(float(text))) == case["answer"]


if __name__ == "__main__":
    with Server() as running:
        known = INTERFACE.read_text().splitlines()
        INTERFACE.write_text("".join(f"{fact}\n" for fact in sorted({*known, *interface(running)})))

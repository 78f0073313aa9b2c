"""Data and oracles that do not come from the code under test."""

import csv
import io
import json
import sys
import zipfile
from itertools import chain
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from click.testing import CliRunner
from scipy.special import expit
from sklearn.datasets import load_breast_cancer

from cytorisk.commands.group import cytorisk
from cytorisk.model.file import BUNDLED_MODEL, ModelFile, read_model_file, write_model_file
from cytorisk.reading.options import DEFAULT_OPTIONS
from cytorisk.reading.tables.case_reader import CaseReader, Layout
from cytorisk.reading.tables.expected import Expected
from cytorisk.reading.tables.table import Table

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text()
REFERENCE, INPUTS = ROOT / "tests/reference", ROOT / "tests/inputs"
CYTORISK = str(Path(sys.executable).with_name("cytorisk"))
QUICK = ["--repeats", "1", "--bootstrap", "0"]


def reference(name):
    path = REFERENCE / name
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)


X, _benign = load_breast_cancer(return_X_y=True)
Y = _benign == 0
X.flags.writeable = Y.flags.writeable = False
NAMES = list(reference("glmnet_lasso_path.csv").columns[2:])
LETTERS = np.where(Y, "M", "B")


def named(row=81, **changes):
    return dict(zip(NAMES, X[row].tolist(), strict=True)) | changes


def expected(cases, path=BUNDLED_MODEL):
    """Probabilities worked out from a model file's own numbers."""
    model = json.loads(Path(path).read_text())
    return expit(model["intercept"] + np.asarray(cases) @ model["coefficients"])


def write_other_model(path, shift=1.0, **changes):
    """A valid model whose answers differ from the bundled one's."""
    model = read_model_file(BUNDLED_MODEL)
    model = model.model_copy(update={"intercept": model.intercept + shift, **changes})
    write_model_file(model.model_copy(update={"model_id": model.computed_id()}), path)
    return model.computed_id()


def write_own_model(path, names, **changes):
    """A valid model of a site's own features: the bundled one's last columns, under other names."""

    def last(node):
        if isinstance(node, dict):
            return {key: last(value) for key, value in node.items()}
        if isinstance(node, list):
            return node[-len(names) :] if node and isinstance(node[0], float) else list(map(last, node))
        return node

    document = last(json.loads(BUNDLED_MODEL.read_text()))
    document.pop("required_features", None)
    document.pop("training_cases", None)
    document |= {"format_version": 2, "feature_set": "own", "features": list(names), "intercept": -7.0} | changes
    model = ModelFile.model_validate(document).with_id()
    write_model_file(model, path)
    return model.model_id


def table_rows(cases=X[17:23], **columns):
    """A header and rows of text, with any extra columns first."""
    values = zip(*columns.values(), *np.asarray(cases).T.tolist(), strict=True)
    return [[*columns, *NAMES], *([str(cell) for cell in row] for row in values)]


def as_text(rows, delimiter=",", lineterminator="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=lineterminator, **dialect).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    workbook = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def with_sheet(xml, rows=None):
    """A workbook whose sheet has `xml`, an iterable of bytes, after these rows."""
    source, file = zipfile.ZipFile(io.BytesIO(as_workbook(Cases=rows or table_rows(X[:5])))), io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in source.namelist():
            start, mark, end = source.read(name).partition(b"</sheetData>")
            with archive.open(name, "w") as member:
                member.writelines(chain([start], xml if mark else [], [mark, end]))
    return file.getvalue()


def table_columns(file, named, options=DEFAULT_OPTIONS):
    """A table as `train` opens it."""
    return Table(file, Expected.any_of(named), options).read_columns()


def table_parts(file, features, options=DEFAULT_OPTIONS):
    """A table as `predict` reads it: each block's columns and cases, and the notes."""
    table = Table(file, Expected.of(features), options)
    reader = CaseReader(table, Layout.of(table.names, features, options.id_column))
    parts = list(reader.stream())
    return parts, list(map(str, table.remarks + reader.layout.notes(on_ignored=True)))


def parse_csv(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def run(*arguments, input=None):
    """The command line, in process. An unexpected exception fails the test."""
    return CliRunner().invoke(cytorisk, list(map(str, arguments)), input=input, catch_exceptions=False)


def one_line(text):
    return " ".join(text.split())

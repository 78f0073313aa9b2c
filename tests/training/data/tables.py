"""The small tables of tests/inputs/roles, and reading a message's remedy."""

import json
import re
import shlex

import pandas as pd

from tests.support import INPUTS

FILES = INPUTS / "roles"
F = ["--feature", "size", "--feature", "rough"]
PLAIN = pd.read_csv(FILES / "plain.csv")


def model_id(path):
    return json.loads(path.read_text())["model_id"]


def cautions(dataset):
    """The text of each caution, by its code."""
    return {remark.code: remark.text for remark in dataset.remarks if remark.severity == "caution"}


def suggested(text, flag):
    """Each use of this flag with a value that a message offers, as a shell would split it."""
    return [[flag, *shlex.split(value)] for value in re.findall(rf"{flag} ('[^']*'|[\w.]*\w\.?)", text)]


def write(path, frame):
    frame.to_csv(path, index=False)
    return path

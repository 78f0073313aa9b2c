"""The held-out predictions as CSV, for analyses that the report does not make."""

from itertools import compress

import numpy as np

from cytorisk.model.formula import probability
from cytorisk.model.scores import as_csv
from cytorisk.spreadsheet import as_text
from training.data.dataset import Dataset
from training.validation.nested import Validation

COLUMNS = ("id", "patient", "site", "repeat", "diagnosis", "malignancy_probability", "classification")
# A last column, written only if the model was trained on some of the cases. It is blank for the others.
IN_TRAINING = "in_training"


def predictions_csv(dataset: Dataset, validation: Validation) -> bytes:
    """Write a row for each tested case and repeat, classified at the threshold of the split that held it out."""
    outcomes = validation.outcomes
    sites = [""] * len(dataset.ids) if dataset.sites is None else dataset.sites.tolist()
    names = compress(zip(dataset.ids, dataset.patient_names, sites, strict=True), validation.tested)
    cases = [list(map(as_text, case)) for case in names]
    diagnoses = np.where(outcomes.y, "malignant", "benign")
    calls = np.where(outcomes.flagged, "malignant", "benign")
    rows = []
    for repeat, risks in enumerate(probability(outcomes.log_odds).tolist()):
        for case, diagnosis, risk, call in zip(cases, diagnoses, risks, calls[repeat], strict=True):
            rows.append([*case, repeat + 1, diagnosis, risk, call])
    return as_csv([COLUMNS, *rows])

"""The held-out predictions as CSV, for analyses that the report does not make."""

from itertools import compress

import numpy as np

from cytorisk.model.formula import probability
from cytorisk.model.scores import as_csv
from cytorisk.spreadsheet import as_text
from training.data.dataset import Dataset
from training.validation.nested import Validation

COLUMNS = ("id", "patient", "site", "repeat", "diagnosis", "malignancy_probability", "classification")


def predictions_csv(dataset: Dataset, validation: Validation) -> bytes:
    """One row for each tested case and repeat. A case is classified at the threshold of the split that held it out."""
    outcomes = validation.outcomes
    sites = [""] * len(dataset.ids) if dataset.sites is None else dataset.sites.tolist()
    names = compress(zip(dataset.ids, dataset.patient_names, sites, strict=True), validation.tested)
    cases = [list(map(as_text, case)) for case in names]
    diagnoses, calls = (np.where(mask, "malignant", "benign") for mask in (outcomes.y, outcomes.flagged))
    rows = (
        [*case, repeat + 1, diagnosis, risk, call]
        for repeat, risks in enumerate(probability(outcomes.log_odds).tolist())
        for case, diagnosis, risk, call in zip(cases, diagnoses, risks, calls[repeat], strict=True)
    )
    return as_csv([COLUMNS, *rows])

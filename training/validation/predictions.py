"""Writing a file of predictions, which `compare` reads: those held out in training, or those of a fixed model."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from cytorisk.arrays import Mask
from cytorisk.model.formula import probability
from cytorisk.model.scores import as_csv
from cytorisk.reading.column_names import record_columns
from cytorisk.spreadsheet import as_text
from training.data.dataset import Dataset
from training.data.own_output import IN_TRAINING, PREDICTION_COLUMNS
from training.validation.performance import Outcomes


def predictions_csv(
    dataset: Dataset,
    outcomes: Outcomes,
    scored: Mask,
    inputs: Mapping[str, Sequence[str]] | None = None,
    in_training: Sequence[str] | None = None,
) -> bytes:
    """Write a row for each repeat of each of the dataset's `scored` cases, which are those of `outcomes`.

    `inputs` and `in_training` are further columns, with a cell for each of the dataset's cases.
    """
    further = dict(inputs or {})
    *headings, marks_heading = record_columns(list(further), [*PREDICTION_COLUMNS, IN_TRAINING])
    if in_training is not None:
        further[marks_heading] = in_training
    sites = [""] * len(dataset.ids) if dataset.sites is None else dataset.sites.tolist()
    names = compress(zip(dataset.ids, dataset.patient_names, sites, strict=True), scored)
    diagnoses = np.where(outcomes.y, "malignant", "benign")
    calls = np.where(outcomes.flagged, "malignant", "benign")
    risks = probability(outcomes.log_odds).tolist()
    cases = [list(map(as_text, case)) for case in names]
    rows = []
    for repeat in range(len(risks)):
        for place, row in enumerate(np.flatnonzero(scored).tolist()):
            answer = [repeat + 1, diagnoses[place], risks[repeat][place], calls[repeat, place]]
            rows.append([*cases[place], *answer, *(cells[row] for cells in further.values())])
    return as_csv([[*headings, *further], *rows])

"""What a model file records of the cases that it came from."""

import numpy as np

from cytorisk.arrays import Floats
from cytorisk.model.card import ClassSummary, Data, LeftOut
from training.data.dataset import Dataset, fingerprint


def describe_data(dataset: Dataset, source: str) -> Data:
    sample, left_out = dataset.sample, rows_left_out(dataset)
    patients = len(np.unique(sample.patients))
    return Data(
        source=source,
        sha256=fingerprint(sample),
        cases=len(sample.y),
        benign=_summarise_class(sample.X[~sample.y]),
        malignant=_summarise_class(sample.X[sample.y]),
        patients=patients if patients < len(sample.y) else None,
        left_out=left_out if left_out.total else None,
    )


def rows_left_out(dataset: Dataset) -> LeftOut:
    return dataset.refused.model_copy(update={"unlabelled": dataset.refused.unlabelled + dataset.unmatched})


def _summarise_class(X: Floats) -> ClassSummary:
    return ClassSummary(cases=len(X), means=X.mean(axis=0).tolist(), sds=X.std(axis=0, ddof=1).tolist())

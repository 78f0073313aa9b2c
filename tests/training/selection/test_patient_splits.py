import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from cytorisk import CytoriskError
from tests.support import X, Y
from training.data.sample import Sample
from training.selection.folds import resample, stratified_folds, stratified_hold_out
from training.selection.procedure import out_of_fold_log_odds, select
from training.selection.threshold import ThresholdRule, cancer_scores
from training.settings import Settings


def rng(seed=0):
    return np.random.default_rng(seed)


def clinic(malignant, both, benign, seed):
    """Shuffled rows, two to four from each patient. The one feature is the patient's code."""
    draw = rng(seed)
    kinds = [(True, True)] * malignant + [(True, False)] * both + [(False, False)] * benign
    rows = [(7 * k - 20, kind[row % 2]) for k, kind in enumerate(kinds) for row in range(draw.integers(2, 5))]
    codes, y = draw.permutation(rows).T
    return Sample(codes[:, None] * 1.0, y > 0, np.ones(len(y)), codes)


@given(malignant=st.integers(0, 9), both=st.integers(0, 9), benign=st.integers(0, 9), seed=st.integers(0, 99))
def test_a_patient_is_in_one_fold_and_every_fold_has_both_classes(malignant, both, benign, seed):
    sample = clinic(max(malignant, 4 - both), both, max(benign, 4 - both), seed)
    for assignment in stratified_folds(sample.y, 4, 2, rng(seed), sample.patients):
        assert len(set(zip(sample.patients, assignment, strict=True))) == len(set(sample.patients))
        assert set(assignment[sample.y]) == set(assignment[~sample.y]) == {0, 1, 2, 3}


def test_a_hold_out_takes_whole_patients():
    sample = clinic(10, 5, 20, seed=0)
    held_out = stratified_hold_out(sample.y, 0.2, rng(), sample.patients)
    assert len(set(sample.patients[held_out])) == 7
    assert not set(sample.patients[held_out]) & set(sample.patients[~held_out])


def test_a_resample_draws_whole_patients():
    sample = clinic(10, 5, 20, seed=0)
    drawn = resample(sample, rng())
    copies = dict(zip(drawn.patients, drawn.weights, strict=True))
    assert sum(copies.values()) == 35 > len(copies)
    assert drawn.weights.tolist() == [copies[code] for code in sample.patients if code in copies]


def test_many_rows_from_few_patients_are_too_few():
    sample = clinic(3, 1, 20, seed=0)
    with pytest.raises(
        CytoriskError, match="each patient counts once; 4 have a malignant case and 21 have a benign case"
    ):
        stratified_folds(sample.y, 5, 1, rng(), sample.patients)


def test_without_repeats_the_codes_change_nothing():
    codes = rng().permutation(len(Y)) * 3
    assert (stratified_folds(Y, 5, 2, rng(), codes) == stratified_folds(Y, 5, 2, rng())).all()
    coded, plain = (resample(Sample(X, Y, np.ones(len(Y)), each), rng()) for each in (codes, np.arange(len(Y))))
    assert (coded.X == plain.X).all()


def test_the_threshold_counts_each_patient_once_by_their_lowest_score():
    pairs = np.concatenate([np.flatnonzero(Y), np.flatnonzero(~Y)])
    sample, settings = Sample.unweighted(X[pairs], Y[pairs], np.arange(len(Y)) // 2), Settings(repeats=1)
    selection = select(sample, settings, rng())
    lowest = out_of_fold_log_odds(selection, settings)[0, :212].reshape(106, 2).min(axis=1)
    # Wilks's table gives rank 2 for 93 to 123 cancers.
    assert ThresholdRule.of(settings).threshold(cancer_scores(selection, settings)) == pytest.approx(
        expit(sorted(lowest)[1])
    )

from dataclasses import replace

import numpy as np
import pytest

from cytorisk import CytoriskError
from training import card_text
from training.data.sample import Sample
from training.parallel import serially
from training.selection.procedure import select
from training.selection.threshold import ThresholdRule, cancer_scores
from training.settings import Settings
from training.validation.nested import check_enough_cases, compare_full_model, validate
from training.validation.performance import measure

ONCE = Settings(repeats=1)


def shifted(n, p, shift, copies=1):
    """Half the patients are malignant, and their first feature is higher."""
    rng, patients = np.random.default_rng(0), np.arange(n).repeat(copies)
    A, y = rng.normal(size=(n, p))[patients] + 0.01 * rng.normal(size=(n * copies, p)), patients % 2 == 0
    A[:, 0] += shift * y
    return Sample.unweighted(A, y, patients)


def test_labels_by_coin_with_five_rows_a_patient_are_found_to_be_chance():
    coins = np.random.default_rng(1).random(80) < 0.5
    sample = replace(shifted(80, 30, 0, copies=5), y=coins.repeat(5))
    by_patient, by_row = (
        measure(validate(each, ONCE, serially).outcomes).auc for each in (sample, Sample.unweighted(sample.X, sample.y))
    )
    assert by_row.low > 0.65
    assert by_patient.low < 0.5 < by_patient.high
    assert by_patient.estimate == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("fraction", [None, 0.3])
def test_enough_cases_means_enough_patients(fraction):
    sample, settings = shifted(8, 2, 1, copies=9), replace(ONCE, test_fraction=fraction)
    check_enough_cases(Sample.unweighted(sample.X, sample.y), settings)
    with pytest.raises(CytoriskError, match="4 have a malignant case"):
        check_enough_cases(sample, settings)


def test_as_many_patients_of_a_class_as_folds_can_be_validated():
    sample = shifted(10, 2, 9, copies=3)
    check_enough_cases(sample, ONCE)
    assert measure(validate(sample, ONCE, serially).outcomes).auc.estimate == 1


@pytest.mark.parametrize(("fraction", "message"), [(None, "only one to train on"), (0.9, "leaves fewer than 2")])
def test_a_training_part_needs_two_patients_of_each_class(fraction, message):
    with pytest.raises(CytoriskError, match=message):
        check_enough_cases(shifted(6, 2, 1, copies=3), replace(ONCE, folds=2, test_fraction=fraction))


@pytest.mark.parametrize("fraction", [None, 0.2])
def test_intervals_are_widened_by_as_much_as_a_random_training_set_adds_in_simulation(fraction):
    """The simplest model predicts its training mean. Its mean error is compared with that of a known mean."""
    validation = validate(shifted(40, 2, 1), replace(ONCE, test_fraction=fraction), serially)
    _, held_out = validation.splits[0]
    rng = np.random.default_rng(0)
    scored, fitted = (rng.normal(size=(50_000, rows.sum())).mean(axis=1) for rows in (validation.tested, ~held_out))
    assert validation.outcomes.widening == pytest.approx((scored - fitted).std() / scored.std(), rel=0.01)


@pytest.mark.parametrize(("patients", "copies", "cautioned"), [(98, 2, True), (100, 1, False)])
def test_a_small_model_says_that_its_intervals_are_rough(patients, copies, cautioned):
    sample = shifted(patients, 2, 2, copies)
    selection, validation = select(sample, ONCE, np.random.default_rng(0)), validate(sample, ONCE, serially)
    cautions = card_text.performance_cautions(measure(validation.outcomes), selection, ONCE)
    assert any("intervals are approximate" in caution for caution in cautions) == cautioned


def test_the_card_counts_patients_where_they_repeat():
    sample = shifted(40, 2, 1.5, copies=3)
    selection, validation = select(sample, ONCE, np.random.default_rng(0)), validate(sample, ONCE, serially)
    assert "120 cases from 40 patients" in card_text.validation_method(validation, ONCE)
    reason = card_text.threshold_reason(ThresholdRule().threshold(cancer_scores(selection, ONCE)), sample, ONCE)
    assert "the 20 patients with cancer" in reason
    assert "capped" not in reason
    cautions = " ".join(card_text.performance_cautions(measure(validation.outcomes), selection, ONCE))
    assert f"20 patients with cancer can support a sensitivity of only {0.05 ** (1 / 20):.3f}" in cautions


def test_a_threshold_chosen_for_sensitivity_is_at_most_a_half_and_says_so():
    selection = select(shifted(40, 2, 12), ONCE, np.random.default_rng(0))
    scores = cancer_scores(selection, ONCE)
    assert ThresholdRule.of(ONCE).threshold(scores) == 0.5
    assert "capped at 0.5" in card_text.threshold_reason(0.5, selection.sample, ONCE)
    assert ThresholdRule.of(replace(ONCE, threshold=0.9)).threshold(scores) == 0.9


@pytest.mark.parametrize("prune", [None, 0.9])
@pytest.mark.parametrize(("p", "compared"), [(1, True), (4, True), (101, False)])
def test_one_feature_or_more_than_there_are_cases_and_constant_ones(p, compared, prune):
    sample, settings = shifted(50, p, 3), replace(ONCE, prune=prune)
    sample.X[:, 1:3] = 0.1
    validation = validate(sample, settings, serially)
    assert measure(validation.outcomes).auc.estimate > 0.9
    assert (compare_full_model(sample, validation) is not None) == compared
    coefficients = select(sample, settings, np.random.default_rng(0)).model.coefficients
    assert coefficients[0] > 0
    assert not coefficients[1:3].any()


def test_features_that_are_all_constant_give_a_model_that_is_no_use():
    sample = Sample.unweighted(np.full((30, 2), 0.1), np.arange(30) < 10)
    selection, validation = select(sample, ONCE, np.random.default_rng(0)), validate(sample, ONCE, serially)
    assert "is uninformative" in card_text.performance_cautions(measure(validation.outcomes), selection, ONCE)[0]
    assert compare_full_model(sample, validation).auc.estimate == 0.5

"""A diagnosis list is joined on the cases' ids, or not silently."""

import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cytorisk
from tests.support import run
from tests.training.data.tables import FILES, PLAIN, F, cautions, model_id, suggested, write
from training.data.dataset import read_dataset
from training.data.options import ColumnOptions

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    "arguments",
    [
        "cases.csv --labels list_subject.csv",
        "cases.csv --labels list_patient_only.csv",
        "cases.csv --labels list_patientid_age.csv",
        "cases.csv --labels list_suffix.csv",
        "cases_numbered.csv --labels list_float_ids.csv",
        "cases_numbered.csv --labels list_serial_and_subject.csv --labels-id Subject",
        "mask_label.csv --label Pathology",
        "codebook.xlsx",
    ],
)
def test_the_same_cases_in_another_form_give_the_same_model(train, plain, arguments):
    result = train(*arguments.split(), *F)
    assert result.model["model_id"] == model_id(plain)
    assert result.model["cautions"] == json.loads(plain.read_text())["cautions"]
    assert ("without a file extension" in result.text) == bool(re.search("suffix|float", arguments))


def test_two_possible_keys_are_both_named(train, plain):
    arguments = ["cases_numbered.csv", *F, "--labels", "list_serial_and_subject.csv"]
    result = train(*arguments)
    choices = suggested(result.text, "--labels-id")
    assert result.exit_code == 2
    assert [name for _, name in choices] == ["No.", "Subject"]
    assert [train(*arguments, *choice).model["model_id"] == model_id(plain) for choice in choices] == [False, True]


def test_a_key_that_is_picked_by_name_has_its_rival_in_a_caution(train, tmp_path):
    cases = tmp_path / "cases.csv"
    cases.write_text(run("aggregate", "cp_nuclei.csv", "--by", "ImageNumber", "--feature", "Area").stdout)
    arguments = [cases, "--feature", "Area*", "--labels"]
    doubtful = train(*arguments, "list_id_and_imagenumber.csv").model
    assert "use --labels-id ImageNumber" in " ".join(doubtful["cautions"])
    assert doubtful["performance"]["auc"]["estimate"] < 0.65
    right = train(*arguments, "list_id_and_imagenumber.csv", "--labels-id", "ImageNumber").model
    assert right["performance"]["auc"]["estimate"] > 0.8
    documented = train(*arguments, "list_documented_plus_age.csv").model
    assert documented["model_id"] == right["model_id"]
    assert documented["cautions"] == right["cautions"]


def test_a_list_is_never_joined_on_age_and_on_a_serial_number_only_with_a_caution(train, tmp_path):
    other_ids = pd.DataFrame({"Subject": PLAIN.id, "diagnosis": PLAIN.diagnosis})
    ages = write(tmp_path / "ages.csv", other_ids.assign(age=np.arange(60) % 20 + 30))
    assert "no column contains the case ids" in train("cases_numbered.csv", *F, "--labels", ages).text
    serial = other_ids.assign(n=np.arange(60) + 1).to_csv(index=False).encode()
    for labels_id, expected in ((None, ["join_key"]), ("n", [])):
        options = ColumnOptions(("size", "rough"), labels=io.BytesIO(serial), labels_id=labels_id)
        with (FILES / "cases_numbered.csv").open("rb") as file:
            assert list(cautions(read_dataset(file, options))) == expected


@pytest.mark.parametrize("ids", [PLAIN.id + ".left", [f"c{k // 2:03}.{('svs', 'tif')[k % 2]}" for k in range(60)]])
def test_ids_lose_only_a_file_extension_and_only_one_to_one(train, tmp_path, ids):
    listed = write(tmp_path / "list.csv", PLAIN[["diagnosis"]].assign(id=ids))
    assert "no column contains the case ids" in train("cases.csv", *F, "--labels", listed).text


def test_cases_with_no_id_column_are_told_the_one_that_the_list_shares(train, plain, tmp_path):
    renamed = PLAIN.rename(columns={"id": "Lab no"})
    cases, listed = write(tmp_path / "a.csv", renamed.drop(columns="diagnosis")), tmp_path / "b.csv"
    arguments = [cases, *F, "--labels", write(listed, renamed[["diagnosis", "Lab no"]][::-1])]
    (remedy,) = suggested(train(*arguments).text, "--id")
    assert train(*arguments, *remedy).model["model_id"] == model_id(plain)


UNRELATED = {
    "No.": lambda rng: np.arange(60) + 1,
    "ID": lambda rng: np.arange(60) + 1,
    "accession": lambda rng: rng.permutation(60) + 1,
    "": lambda rng: np.arange(60),
    "age": lambda rng: rng.integers(20, 70, 60),
    "ward": lambda rng: rng.choice(["north", "south"], 60),
    "sex": lambda rng: rng.choice(["M", "M", "F"], 60),
    "cytology": lambda rng: rng.choice(["benign", "malignant"], 60),
    "class": lambda rng: rng.integers(2, size=60),
    "date": lambda rng: [f"2025-03-{day:02}" for day in rng.integers(1, 29, 60)],
}


@settings(max_examples=300)
@given(
    numbered=st.booleans(),
    key=st.sampled_from(["id", "Subject", "ImageNumber", "Lab no", "sample id"]),
    label=st.sampled_from(["diagnosis", "Pathology"]),
    extra=st.sets(st.sampled_from(sorted(UNRELATED)), max_size=4),
    seed=st.integers(0, 1000),
)
@pytest.mark.usefixtures("slow")
def test_a_shuffled_list_with_unrelated_columns_never_silently_gives_another_model(numbered, key, label, extra, seed):
    rng, ids = np.random.default_rng(seed), np.arange(60) + 1 if numbered else PLAIN.id
    listed = pd.DataFrame({key: ids, label: PLAIN.diagnosis}).iloc[rng.permutation(60)]
    listed = listed.assign(**{name: UNRELATED[name](rng) for name in sorted(extra)})
    cases = PLAIN.assign(id=ids).drop(columns="diagnosis").to_csv(index=False)
    with tempfile.TemporaryDirectory() as folder:
        path = write(Path(folder, "list.csv"), listed.iloc[:, rng.permutation(listed.shape[1])])
        try:
            dataset = read_dataset(
                io.BytesIO(cases.encode()), ColumnOptions(("size", "rough"), labels=io.BytesIO(path.read_bytes()))
            )
        except cytorisk.InputError:
            assert extra, "a list with no other column is always joined"
            return
    # These three arrays are all that training takes from a table.
    found = dataset.sample.X.tolist(), dataset.sample.y.tolist(), dataset.sample.patients.tolist()
    truth = PLAIN[["size", "rough"]].to_numpy().tolist(), list(PLAIN.diagnosis == "malignant"), list(range(60))
    assert found == truth or dataset.cautions


@pytest.mark.parametrize("serial", ["No.", "Serial No", "record_id", "ID"])
@pytest.mark.parametrize("key", ["incomplete", "other ids"])
def test_a_serial_number_is_never_joined_on_silently(train, tmp_path, serial, key):
    listed = pd.read_csv("list_serial_and_subject.csv").rename(columns={"No.": serial})
    listed = listed[:-1] if key == "incomplete" else listed.assign(Subject="S" + listed.Subject.astype(str))
    result = train("cases_numbered.csv", *F, "--labels", write(tmp_path / "list.csv", listed))
    if (serial, key) == ("ID", "other ids"):  # the name is that of the cases' ids, and nothing else holds them
        assert "joined on 'ID'" in result.text
    else:
        assert ("--labels-id Subject" if key == "incomplete" else "--labels-id") in result.text


def test_one_sites_diagnoses_are_not_given_to_anothers_cases(train, tmp_path):
    both = pd.concat([PLAIN.assign(hospital="A"), PLAIN.assign(hospital="B", size=PLAIN["size"] + 1)])
    listed = write(tmp_path / "list.csv", both[["id", "hospital", "diagnosis"]][:60])
    arguments = [write(tmp_path / "cases.csv", both.drop(columns="diagnosis")), *F, "--labels", listed]
    for options, status in (([], 0), (["--site=hospital"], 2)):
        result = train(*arguments, *options)
        assert result.exit_code == status
        assert "gives another 'hospital' for 60 cases" in result.text


def test_an_empty_column_of_the_list_does_not_replace_the_cases_patients(train, tmp_path):
    cases = write(tmp_path / "cases.csv", PLAIN.drop(columns="diagnosis").assign(patient=np.arange(60) // 2))
    listed = write(tmp_path / "list.csv", PLAIN[["id", "diagnosis"]].assign(patient=""))
    assert train(cases, *F, "--labels", listed).model["data"]["patients"] == 30

"""No command destroys an input, a record or a model, and a failed write leaves the old file."""

import os
import resource
import subprocess
from pathlib import Path

import pytest

import cytorisk
from cytorisk.model.file import BUNDLED_MODEL
from tests.service.records.callers import released_record
from tests.support import CYTORISK, LETTERS, X, as_text, one_line, run, table_rows


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    released_record(tmp_path).rename("record.db")
    Path("cases.csv").write_text(as_text(table_rows(X[::3], diagnosis=LETTERS[::3])))
    Path("biopsies.csv").write_text("id,diagnosis\n1,M\n")
    Path("link.html").symlink_to("cases.csv")
    Path("hard.html").hardlink_to("cases.csv")
    Path("v1").mkdir()
    Path("v1/model.json").write_bytes(BUNDLED_MODEL.read_bytes())
    Path("v1/report.html").write_text("the first report")
    Path("latest").symlink_to("v1")
    Path("odd").mkdir()
    Path("odd/model.json").hardlink_to("record.db")
    return tmp_path


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("evaluate cases.csv --report cases.csv", "cases.csv, which is an input"),
        ("evaluate cases.csv --report link.html", "cases.csv, which is an input"),
        ("evaluate cases.csv --report hard.html", "cases.csv, which is an input"),
        ("evaluate link.html --report v1/../cases.csv", "link.html, which is an input"),
        ("evaluate cases.csv --report new/../cases.csv", "cases.csv, which is an input"),
        ("evaluate cases.csv --labels biopsies.csv --report biopsies.csv", "biopsies.csv, which is an input"),
        ("evaluate cases.csv --report v1/model.json", "which is a model"),
        ("evaluate cases.csv --report new/../v1/model.json", "which is a model"),
        ("evaluate cases.csv --report record.db", "holds a record"),
        ("evaluate cases.csv --report record.db-wal", "holds a record"),
        ("evaluate cases.csv --report cases.csv/report.html", "cases.csv is not a folder"),
        ("adapt --prevalence 0.2 --model v1/model.json --out latest", "v1/model.json, which is an input"),
        ("adapt --prevalence 0.2 --out odd", "holds a record"),
        ("train v1/report.html --out v1", "v1/report.html, which is an input"),
        ("train cases.csv --predictions hard.html", "cases.csv, which is an input"),
        ("train cases.csv --predictions v1/model.json", "which is a model"),
        ("train cases.csv --predictions model/report.html", "which is another output"),
        ("train cases.csv --predictions model", "the folder for the model"),
    ],
)
def test_an_output_that_would_destroy_something_is_refused_before_any_work(command, cause):
    before = contents()
    result = run(*command.split())
    assert result.exit_code == 2
    assert cause in one_line(result.stderr)
    assert result.stdout == ""
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("predict cases.csv >> link.html", "cases.csv, which is an input"),
        ("predict cases.csv >> v1/model.json", "which is a model"),
        ("aggregate cases.csv --by diagnosis --feature area_mean >> cases.csv", "which is an input"),
        ("evaluate - --report cases.csv < cases.csv", "which is an input"),
    ],
)
def test_redirected_streams_count_as_inputs_and_outputs(command, cause):
    before = contents()
    done = subprocess.run(f"{CYTORISK} {command}", shell=True, capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in one_line(done.stderr)
    assert contents() == before


def test_a_model_and_a_report_replace_earlier_ones():
    assert run("adapt", "--prevalence", 0.2, "--out", "v1").exit_code == 0
    assert cytorisk.load_model("v1/model.json").card["adaptation"]["prevalence"] == 0.2
    assert sorted(path.name for path in Path("v1").iterdir()) == ["model.json", "report.html"]


@pytest.mark.filterwarnings("ignore::cytorisk.CautionWarning")
def test_python_has_the_same_guard():
    model = cytorisk.train("cases.csv", repeats=1, bootstrap=0, jobs=1)
    before = contents()
    for write, target in [
        (model.save, "record.db"),
        (model.save, "cases.csv"),
        (model.write_report, "link.html"),
        (model.write_report, "v1/model.json"),
    ]:
        with pytest.raises(cytorisk.InputError, match="would replace"):
            write(target)
    assert contents() == before


@pytest.mark.parametrize(
    ("command", "named"),
    [("adapt --prevalence 0.2 --out v1", "v1/model.json: File too large"), ("predict cases.csv", "set TMPDIR")],
)
def test_a_full_disk_is_named_and_leaves_the_old_files(command, named):
    before = contents()
    done = subprocess.run(
        [CYTORISK, *command.split()],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    assert done.returncode == 2
    assert named in one_line(done.stderr)
    assert contents() == before

import subprocess
import sys

import pytest

from tests.support import CYTORISK


@pytest.mark.parametrize(
    ("script", "hiding", "use"),
    [
        ("training.py", "training.py", "train('cases.csv')"),
        ("study.py", "training/__init__.py", "LogisticLassoCV"),
        ("study.py", "solver.py", "train('cases.csv')"),
        ("study.py", "solver.py", "LogisticLassoCV"),
    ],
)
def test_the_error_names_the_file_that_hides_a_package(tmp_path, script, hiding, use):
    (tmp_path / hiding).parent.mkdir(exist_ok=True)
    (tmp_path / hiding).write_text("print('ran')")
    (tmp_path / script).write_text(f"import cytorisk\nprint('ran')\ncytorisk.{use}")
    result = subprocess.run([sys.executable, tmp_path / script], capture_output=True, text=True)
    assert f"ImportError: {tmp_path / hiding.partition('/')[0]} hides cytorisk's own package" in result.stderr
    assert result.stdout == "ran\n"


def test_scoring_works_beside_a_solver_of_the_users_own(tmp_path):
    (tmp_path / "solver.py").touch()
    (tmp_path / "study.py").write_text("from cytorisk import *\nload_model()")
    subprocess.run([sys.executable, tmp_path / "study.py"], check=True)


def test_the_command_line_ignores_modules_in_the_working_folder(tmp_path):
    for name in ("training", "solver", "service"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(1)")
    subprocess.run([CYTORISK, "--help"], cwd=tmp_path, check=True, capture_output=True)

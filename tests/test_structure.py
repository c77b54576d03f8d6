"""The lint of the layout fails on each fault that it is there for."""

import subprocess
import sys

import pytest

from tests.outside import ROOT


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"a.py": "from charges.b import open_calls", "b.py": "_own = 1"}, ""),
        ({"_a.py": ""}, "no leading underscore"),
        ({"a.py": "from charges.b import _own", "b.py": ""}, "_own is private to charges.b"),
        ({"a.py": "import charges.b", "b.py": "def late():\n    import charges.a"}, "import each other"),
        ({f"m{number}.py": "" for number in range(16)}, "it has 16 modules"),
    ],
)
def test_what_the_lint_refuses(tmp_path, files, said):
    for package in ("margin_admin", "members", "parameters", "charges"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
    for name, code in files.items():
        (tmp_path / "charges" / name).write_text(code)
    command = [sys.executable, ROOT / ".ci/structure.py"]
    done = subprocess.run(command, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1 if said else 0, "")
    assert said in done.stdout

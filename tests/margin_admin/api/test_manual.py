import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests import services
from tests.books import CASES
from tests.outside import ROOT


@pytest.mark.outside
def test_the_examples_go_from_a_book_to_its_calls(store):
    for program in ("curl", "jq"):
        services.program(program)
    examples = re.findall(r"```sh\n(.*?)```", (ROOT / "docs" / "api.md").read_text(), re.DOTALL)
    path = os.pathsep.join([str(Path(sys.executable).parent), store.env["PATH"]])
    env = store.env | {"URL": store.serve(), "BOOK": str(CASES / "mla"), "PATH": path}
    command = ["bash", "-euo", "pipefail", "-c", "\n".join(examples)]
    done = subprocess.run(command, env=env, cwd=store.folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    said = [line for line in done.stdout.splitlines() if "has the role" not in line]
    assert said[:2] == ["stored", "stored"] and said[2] in ("succeeded", "unchanged")
    assert said[3:5] == ["62244517.50", "$22,244,517.50"]
    assert '"before":"22244517.50"' in said[5] and said[8].startswith("run.")
    assert [json.loads(line)["reference"] for line in said[6:8]] == ["T1", "T2"]

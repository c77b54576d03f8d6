import os
import subprocess
import sys
from pathlib import Path

import pytest
from django.core.management import call_command

PROGRAMS = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])  # the generator looks for ruff


@pytest.mark.slow
def test_a_client_is_generated_from_the_schema_with_no_warning(tmp_path):
    call_command("spectacular", file=tmp_path / "schema.yaml")
    command = ["openapi-python-client", "generate", "--path", "schema.yaml", "--meta", "none", "--fail-on-warning"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": PROGRAMS}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

"""A short, seeded run of `fuzz_loader.py`, which caps its own memory and each case's time."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_an_edited_description_loads_safely_or_is_refused(tmp_path):
    command = [sys.executable, Path(__file__).with_name("fuzz_loader.py"), tmp_path]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, f"{done.stderr}\nThe case is in {tmp_path / 'last.json'}."
    tally = json.loads(done.stdout.splitlines()[-1])
    assert set(tally) == {"refused", "loaded", "guarded", "solved", "compiled"}

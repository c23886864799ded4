import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest


@pytest.mark.thorough
@pytest.mark.skipif(find_spec("cupy") is None, reason="CuPy is not installed")
def test_cupy_on_the_emulated_device():
    # The device must be installed before CuPy is imported, and cannot be removed afterwards.
    checks = Path(__file__).with_name("device_checks.py")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", checks]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr

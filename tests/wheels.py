"""The package as users get it."""

import subprocess
import sys
import zipfile
from pathlib import Path


def unpacked_wheel(folder):
    """Build the wheel in a folder, and return a place for PYTHONPATH where it lies unpacked."""
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"

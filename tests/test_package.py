"""The package as it is installed."""

import importlib
import os
import pkgutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import qbandits as qb

ROOT = Path(__file__).parents[1]


def test_every_public_module_declares_its_surface():
    names = ["qbandits"] + [m.name for m in pkgutil.walk_packages(qb.__path__, "qbandits.")]
    for name in filter(lambda name: "._" not in name, names):
        module = importlib.import_module(name)
        assert [item for item in module.__all__ if not hasattr(module, item)] == [], name
    with pytest.raises(AttributeError):
        qb.QLUBC  # noqa: B018


def test_the_wheel_runs_the_demo_with_nowhere_to_cache(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    site = tmp_path / "site"
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)
    assert (site / "qbandits/py.typed").is_file()
    # Permissions do not stop root, so files stand where the cache folders would go.
    for package in site.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    env = {"PYTHONPATH": str(site), "HOME": str(home), "PATH": os.environ["PATH"]}
    code = (
        "import qbandits as qb; print(qb.__file__);"
        "print(sum(row.correct for row in qb.benchmark('demo', runs=1, agents=['qpac'], jobs=1)))"
    )
    done = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)
    assert done.stdout.split() == [str(site / "qbandits/__init__.py"), "6"], done.stderr
    assert not list(tmp_path.rglob("*.nbc"))


def test_compiled_code_is_cached():
    code = (
        "import qbandits as qb; from qbandits.agents._qlucb_fast import _play_rounds as f;"
        "qb.run('qlucb', qb.QuantileBanditEnv([[0], [1]]));"
        "print(len(f.stats.cache_hits), len(f.stats.cache_misses))"
    )
    qb.run("qlucb", qb.QuantileBanditEnv([[0], [1]]))
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["1", "0"]

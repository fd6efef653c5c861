"""Run the code in the README and the docs, and follow their links.

A page's `python` blocks run as one program, with its `sh` blocks in between, in a scratch folder.
A block after a line `<!-- not run: reason -->` is left out, though Python must still parse.
"""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n+)?```(python|sh)\n(.*?)^```$", re.M | re.S)

pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pages
def test_code(page, tmp_path):
    program = []
    for skipped, language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "sh":
            code = f"__import__('subprocess').run(['bash', '-ec', {code!r}], check=True)"
        ast.parse(code)
        program += [] if skipped else [code]
    for folder in "envs", "agents", "examples":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    # The real script would install a second environment.
    (tmp_path / "scripts").mkdir()
    (tmp_path / "scripts/run").symlink_to(Path(sys.executable).with_name("qbandits"))
    (tmp_path / "page.py").write_text("\n".join(program), "utf-8")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pages
def test_links(page):
    prose = re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.M | re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)$", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]

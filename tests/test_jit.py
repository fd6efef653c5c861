import subprocess
import sys

CALLEE = "from qbandits._jit import jit\n@jit\ndef inner():\n    return {}\n"
CALLER = """
from qbandits._jit import jit
from callee import inner
@jit
def outer():
    return inner()
print(outer(), len(outer.stats.cache_hits))
"""


def test_code_is_cached_until_a_callee_in_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)

    def run():
        command = [sys.executable, "-B", "-c", "import caller"]
        return subprocess.check_output(command, cwd=tmp_path, text=True).split()

    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert (run(), run()) == (["1", "0"], ["1", "1"])
    (tmp_path / "callee.py").write_text(CALLEE.format(22))
    assert run() == ["22", "0"]

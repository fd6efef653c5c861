import pytest

import qbandits as qb

SOURCE = """
from dataclasses import dataclass
import qbandits as qb

@dataclass
class Mine(qb.Agent):
    size: object = {size}
    other: object = None
    def reset(self, n_arms, goal, rng): pass
    def act(self): return qb.Recommend(0)
    def observe(self, arm, samples): pass

class Unfinished(qb.Agent):
    def act(self): pass

class Plain: pass
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "my_own_agent.py").write_text(SOURCE.format(size=1))
    (tmp_path / "broken.py").write_text("import missing_module")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    return tmp_path


@pytest.mark.parametrize("where", ["my_own_agent.py", "{}/my_own_agent.py", "my_own_agent"])
def test_own_agents_with_options(folder, where):
    spec = where.format(folder) + ":Mine"
    assert qb.make_agent(spec).size == 1
    agent = qb.make_agent(f"{spec}:size=2.5, other=True")
    assert (agent.size, agent.other) == (2.5, True)
    assert qb.make_agent(f"{spec}:other=models/a.py").other == "models/a.py"


def test_an_edited_file_is_read_again(folder):
    assert qb.make_agent("my_own_agent.py:Mine").size == 1
    (folder / "my_own_agent.py").write_text(SOURCE.format(size=2))
    assert qb.make_agent("my_own_agent.py:Mine").size == 2


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("qlucbb", "unknown agent 'qlucbb'. Did you mean 'qlucb'"),
        ("qlcub:bound=dkw", "unknown agent 'qlcub'"),
        ("qlucb:bund=dkw", "unknown QLUCB option 'bund'"),
        ("qlucb:bound=kl", "unknown bound 'kl'"),
        ("qlucb:ties=some", "ties"),
        ("qpac:split=no", "split"),
        ("qlucb:dkw", "key=value"),
        ("qlucb:ties=all,ties=first", "twice"),
        ("doubled-max-q:x=1", "There are none"),
        ("nowhere.py:Mine", "no file nowhere.py"),
        ("nowhere:Mine", "cannot import 'nowhere'"),
        ("broken.py:Mine", "cannot load broken.py: ModuleNotFoundError"),
        ("my_own_agent.py", "my_own_agent.py:Mine"),
        ("my_own_agent.py:Yours", "Choose from: Mine"),
        ("my_own_agent.py:Plain", "subclass of qbandits.Agent"),
        ("my_own_agent.py:Unfinished", "abstract"),
    ],
)
def test_bad_specs(folder, spec, message):
    with pytest.raises(ValueError, match=message):
        qb.make_agent(spec)

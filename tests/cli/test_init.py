from qbandits.cli.main import main


def test_it_writes_what_is_missing_and_replaces_nothing(tmp_path, capsys):
    folder = tmp_path / "new folder"
    assert main(["init", str(folder)]) == 0
    template, example = folder / "agents/template.py", folder / "examples/latencies.csv"
    rows = example.read_bytes()
    template.write_text("mine")
    example.unlink()
    capsys.readouterr()
    assert main(["init", str(folder)]) == 0
    assert (template.read_text(), example.read_bytes()) == ("mine", rows)
    assert capsys.readouterr().out == f"Kept your {template}.\nWrote 1 file into {folder}.\n"
    assert main(["init", str(template)]) == 2

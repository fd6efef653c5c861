"""The study of a results folder, for ``qbandits bench``."""

from pathlib import Path

from qbandits.bench import _study, load_results


def Study(folder: Path) -> _study.Study:
    return _study.Study(load_results(folder))

"""`write_report`: from a results folder to a page and plot files."""

import os
import re
import unicodedata
from pathlib import Path

from qbandits import _checks

PLOT_FORMATS = ("svg", "png", "pdf")


def write_report(folder: str | os.PathLike[str], *, plot_format: str = "svg") -> Path:
    """Write ``report.html`` and ``plots/`` into a results folder, and return the page's path.

    The benchmark need not be finished. The page needs no other file, no script and no network.

    Args:
        folder: What `qbandits.benchmark` wrote.
        plot_format: ``"svg"``, ``"png"`` or ``"pdf"``, for the files in ``plots/``.
    """
    _checks.choice("plot format", plot_format, PLOT_FORMATS)
    from qbandits.bench import Study, load_results

    folder = Path(folder)
    study = Study(load_results(folder))  # first, so that a wrong folder is refused at once

    from qbandits.report._chart import Chart
    from qbandits.report._drawing import draw
    from qbandits.report._page import page

    def publish(chart: Chart) -> bytes:
        images = draw(chart, study.agents, {"svg", plot_format})
        (folder / "plots").mkdir(exist_ok=True)
        (folder / "plots" / f"{_file_name(chart.key)}.{plot_format}").write_bytes(
            images[plot_format]
        )
        return images["svg"]

    path = folder / "report.html"
    path.write_bytes(page(study, publish).encode())
    return path


def _file_name(key: str) -> str:
    """Keep what every file system takes. A number early in the key keeps the names apart."""
    plain = unicodedata.normalize("NFKD", key).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall(r"[a-z0-9]+(?:\.[0-9]+)?", plain))[:80]

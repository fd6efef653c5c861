"""The suites that come with the package."""

from pathlib import Path


def built_in_suites() -> dict[str, Path]:
    """Return each built-in suite's file, by the suite's name."""
    return {path.stem: path for path in sorted(Path(__file__).with_name("suites").glob("*.toml"))}

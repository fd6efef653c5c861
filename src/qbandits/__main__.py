"""``python -m qbandits``."""

from qbandits.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())

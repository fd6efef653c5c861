"""The ``qbandits`` command: argument parsing and printing only. Not a Python interface."""

__all__: list[str] = []

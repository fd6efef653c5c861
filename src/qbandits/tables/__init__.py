"""Read users' tables as people save them, and never guess silently."""

from qbandits.tables._encoding import decode
from qbandits.tables._read import DataWarning, read_arms

__all__ = ["DataWarning", "decode", "read_arms"]

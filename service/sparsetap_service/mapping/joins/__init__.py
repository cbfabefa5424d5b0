"""Making rows from readings that come apart. A join's whole state is plain JSON, stored with the journal.

`joiner.py` reads a message and hands the readings to one of the joins, which have a file each.
"""

from .joined import Joined
from .joiner import Joiner

__all__ = ["Joined", "Joiner"]

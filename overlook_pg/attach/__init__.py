"""Makes a table of another PostgreSQL server a source here, through postgres_fdw.

The far server is only read: its catalog now, and its rows at each publish.
"""

from overlook_pg.attach.far import FarTable, describe, far_dsn
from overlook_pg.attach.foreign_table import Attached, attach, require_superuser

__all__ = ["Attached", "FarTable", "attach", "describe", "far_dsn", "require_superuser"]

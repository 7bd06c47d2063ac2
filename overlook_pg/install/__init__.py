"""Putting overlook-pg into a database, checking it, and taking it out."""

from overlook_pg.install.inspection import Status, differences, status
from overlook_pg.install.installer import create_roles, install, uninstall
from overlook_pg.install.neighbours import cautions
from overlook_pg.install.requirements import MissingServerParts

__all__ = [
    "MissingServerParts",
    "Status",
    "cautions",
    "create_roles",
    "differences",
    "install",
    "status",
    "uninstall",
]

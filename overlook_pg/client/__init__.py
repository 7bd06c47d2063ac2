"""The analyst's SQL interface, as Python calls."""

from overlook_pg.client.client import Client, connect
from overlook_pg.client.results import Estimate, Result

__all__ = ["Client", "Estimate", "Result", "connect"]

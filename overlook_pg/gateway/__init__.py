"""A PostgreSQL server in front of the real one, where each release looks like an ordinary table.

Every statement runs in the client's own session, with the client's own rights. So nothing here is trusted.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from overlook_pg.gateway.door import LOOPBACK, Door
from overlook_pg.gateway.server import Gateway
from overlook_pg.gateway.upstream import Upstream

__all__ = ["LOOPBACK", "Door", "relaying"]


@contextmanager
def relaying(dsn: str | None, port: int = 0, door: Door | None = None) -> Iterator[int]:
    """Runs the gateway in threads, and gives its port."""
    gateway = Gateway(Upstream(dsn), door or Door.at())
    gateway.upstream.connect()[0].close()
    with gateway.door.listen(port) as listener:
        thread = threading.Thread(target=gateway.serve, args=[listener], name="overlook-gateway", daemon=True)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            gateway.is_stopping = True
            thread.join()

"""Where the `server` fixture comes from: a container if an engine answers, else a private cluster."""

import os
import secrets
import time
import warnings
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import docker
import psycopg
from psycopg.conninfo import make_conninfo
from testcontainers.core.container import DockerContainer
from testcontainers.core.image import DockerImage

from overlook_pg.sandbox.cluster import free_port
from tests.support.clusters import QUICK_SETTINGS, local_cluster
from tests.support.databases import Server

PROJECT = Path(__file__).parents[2]


@contextmanager
def any_server():
    """OVERLOOK_TEST_SERVER=container or =local insists on one kind."""
    wanted = os.environ.get("OVERLOOK_TEST_SERVER")
    if wanted not in (None, "container", "local"):
        raise ValueError(f"OVERLOOK_TEST_SERVER must be container or local, not {wanted!r}")
    with ExitStack() as stack:
        server = None
        if wanted == "container" or (wanted is None and engine_answers()):
            try:
                server = stack.enter_context(container_server())
            except docker.errors.DockerException as error:
                if wanted:
                    raise
                warnings.warn(f"the container failed, so a private cluster serves: {error}", stacklevel=1)
        yield server or Server(stack.enter_context(local_cluster()).dsn(), "local")


def engine_answers():
    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container_server():
    network = {"network_mode": "host"} if os.environ.get("OVERLOOK_TEST_NETWORK") == "host" else {}
    base = os.environ.get("OVERLOOK_TEST_BASE_IMAGE")
    arguments = {"BASE_IMAGE": base} if base else {}
    port, password = free_port(), secrets.token_hex(16)
    settings = QUICK_SETTINGS | {"port": port, "timezone": "UTC"}
    if network:
        settings["listen_addresses"] = "127.0.0.1"
    with DockerImage(
        PROJECT, tag="overlook-pg-test", clean_up=False, buildargs=arguments, **network
    ) as image:
        container = DockerContainer(
            image.get_wrapped_image().id,
            command=[f"--{name}={value}" for name, value in settings.items()],
            env={"POSTGRES_PASSWORD": password},
            shm_size="256m",
            **network,
        )
        if not network:
            container.ports[f"{port}/tcp"] = ("127.0.0.1", port)  # with_bind_ports opens every interface
        with container:
            dsn = make_conninfo(host="127.0.0.1", port=port, user="postgres", password=password)
            _wait_until_ready(container, dsn)
            yield Server(dsn, "container")


def _wait_until_ready(container, dsn):
    deadline = time.monotonic() + 60
    while psycopg.pq.PGconn.ping(dsn.encode()) != psycopg.pq.Ping.OK:
        if time.monotonic() > deadline:
            raise docker.errors.DockerException(f"the server did not start: {container.get_logs()}")
        time.sleep(0.1)

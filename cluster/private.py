"""Ray for the length of a run: a private instance that stays on this machine, or the user's own.

With its defaults Ray probes cloud metadata addresses, finds its own address by opening a socket
towards a public server, and listens on the LAN. A private instance does none of that.
"""

import logging
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from ..protocols.errors import RunError

_ENVIRONMENT = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # keeps the node on 127.0.0.1, on Linux too
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "quiet://off",  # where the report that says "disabled" goes
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run`, workers reuse this environment
    "RAY_AUTH_MODE": "token",
    "RAY_worker_niceness": "0",  # the workers are the job, not background work
    # Ray limits only OpenMP, and each actor is meant to take one core.
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"),
}
_PRIVATE = "flexhive_private"
_TOKEN = secrets.token_hex(32)
"""Keeps other local users out. Ray caches it for the life of the process."""


@contextmanager
def kept_local() -> Iterator[None]:
    """Whatever Ray starts inside this block stays on loopback."""
    with mock.patch.dict(os.environ, _ENVIRONMENT | {"RAY_AUTH_TOKEN": _TOKEN}):
        import ray
        from ray._private import node, ray_constants

        # Ray reads these when it is imported, which the caller may have done already.
        constants = {"ENABLE_RAY_CLUSTER": False, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
        if not hasattr(node.Node, "start_api_server") or constants.keys() - vars(ray_constants):
            raise RunError(
                f"Ray {ray.__version__} cannot be kept on this machine; "
                "install the version that flexhive asks for, or use --runtime inline"
            )
        ray._raylet.Config.initialize("")  # pyright: ignore[reportAttributeAccessIssue]
        with (
            mock.patch.object(node.Node, "start_api_server", lambda *args, **options: None),
            mock.patch.multiple(ray_constants, **constants),
        ):
            yield


def is_private() -> bool:
    """Whether the running Ray is one that `ray_instance` has started."""
    return _PRIVATE in sys.modules["ray"].cluster_resources()


@contextmanager
def ray_instance(address: str | None, workers: int | None) -> Iterator[None]:
    """Use the caller's Ray, or join ``address``, or start a private one. Leave things as found."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
    elif address is not None:
        import ray

        try:
            ray.init(address=address, logging_level=logging.ERROR)
            yield
        finally:
            ray.shutdown()
    else:
        with kept_local():
            import ray

            try:
                ray.init(
                    address="local",
                    include_dashboard=False,
                    num_cpus=workers,
                    num_gpus=0,  # this and the next skip the search for accelerators
                    resources={"TPU": 0, _PRIVATE: 1},
                    logging_level=logging.ERROR,
                )
                yield
            finally:
                ray.shutdown()

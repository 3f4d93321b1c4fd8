"""What the operator and the gateway share as processes: serving, signals and supervision."""

import asyncio
import gc
import logging
import os
import signal
import ssl
import sys
from collections.abc import Awaitable, Coroutine, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import uvloop
from aiohttp import web

from fgaops.cluster.credentials import Login
from fgaops.cluster.errors import ClusterError, NotLeaderError, RewoundError
from fgaops.connections.servers import Servers
from fgaops.runtime.garbage import Elders
from fgaops.runtime.logs import configure_logs

log = logging.getLogger(__name__)

_STOP = asyncio.Event()


class Address(NamedTuple):
    host: str
    port: int


@dataclass(frozen=True)
class ServiceOptions:
    login: Login
    namespaces: tuple[str, ...]
    listen: Address
    servers: Servers
    openfga_timeout: float
    watch_timeout: int
    resync_interval: float


class StartError(Exception):
    pass


async def listen(
    app: web.Application, address: Address, tls: ssl.SSLContext | None = None
) -> web.AppRunner:
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=5)
    await runner.setup()
    try:
        await web.TCPSite(
            runner, address.host or None, address.port, backlog=1024, ssl_context=tls
        ).start()
    except OSError as error:
        message = f"cannot listen on {address.host}:{address.port}: {error.strerror}; set --listen"
        raise StartError(message) from None
    log.info("Listening on %s:%d", *runner.addresses[0][:2])
    return runner


def take_signals() -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, _STOP.set)


async def supervise(jobs: Iterable[Awaitable[Any]]) -> None:
    """Return on SIGTERM or SIGINT. Raise as soon as any job ends, for none should."""
    take_signals()
    tasks = [*map(asyncio.ensure_future, jobs), asyncio.create_task(_STOP.wait())]
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    if not _STOP.is_set():
        errors = (task.exception() for task in done if not task.cancelled())
        raise next(filter(None, errors), RuntimeError("a background task has ended"))


def _reload() -> NoReturn:
    """Start the program anew in this process: the cache, the watches and every plan are void."""
    logging.shutdown()
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # until it has a handler again
    os.execv(sys.executable, sys.orig_argv)


def run_to_exit(main: Coroutine[Any, Any, None], log_format: str, log_level: str) -> NoReturn:
    configure_logs(log_format, log_level)
    gc.freeze()
    gc.callbacks.append(Elders())
    # The API server stores JSON 10,000 levels deep, and one such object must not end the watch.
    sys.setrecursionlimit(12_000)
    # After each read or write of a socket, the loop waits this long for a thread that compiles.
    sys.setswitchinterval(0.0005)
    code = 1
    try:
        uvloop.new_event_loop().run_until_complete(main)
        code = 0
    except NotLeaderError:
        log.error("Lost the Lease; exiting, so that another replica can lead")
    except RewoundError:
        log.error("Kubernetes has gone back in time, as after a restore of etcd; reloading")
        _reload()
    except (ClusterError, StartError) as error:
        log.error("%s", error)
    except KeyboardInterrupt:
        code = 130
    except Exception:
        log.exception("Exiting after an unexpected error")
    logging.shutdown()
    # kopf's own shutdown takes seconds, and holds nothing that needs saving.
    os._exit(code)

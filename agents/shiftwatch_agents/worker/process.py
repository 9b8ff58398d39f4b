"""A worker as a process: its start in order, its log, and its signals."""

import asyncio
import ctypes
import gc
import logging
import platform
import signal
import threading
import time
from concurrent.futures import Future
from contextlib import suppress

from aiokafka.errors import KafkaError

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.kafka.connection import probe
from shiftwatch_agents.kafka.obstacles import despite_outage
from shiftwatch_agents.kafka.refusals import explain_forbidden
from shiftwatch_agents.worker import checkpoint
from shiftwatch_agents.worker.server import serve
from shiftwatch_agents.worker.topology import create_missing_topics
from shiftwatch_agents.worker.warm_up import warm_up
from shiftwatch_agents.worker.watchdog import log_obstacles
from shiftwatch_agents.worker.worker import Worker

log = logging.getLogger(__name__)

_M_ARENA_MAX = -8


def run_worker(config: Config, is_verbose: bool) -> None:
    """Runs a worker until a signal stops it, or it fails."""
    _set_up_log(is_verbose)
    _share_one_heap()
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    work = loop.create_task(_work(config))
    names = ("SIGINT", "SIGTERM", "SIGBREAK")  # the last is Ctrl-Break, on Windows
    signals = [getattr(signal, name) for name in names if hasattr(signal, name)]

    def stop(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)  # a second one ends it at once, as safely
        loop.call_soon_threadsafe(work.cancel)

    for number in signals:
        signal.signal(number, stop)
    with suppress(asyncio.CancelledError):
        loop.run_until_complete(work)
    log.info("Stopped.")


async def _work(config: Config) -> None:
    worker = Worker(config)
    async with serve(worker) as url:
        telling = asyncio.create_task(log_obstacles(worker.obstacles))
        try:
            await probe(config.kafka)
            await despite_outage(lambda: create_missing_topics(config), worker.obstacles)
            log.info("The page is at %s", url)
            await _warm_up(config)
            gc.collect()
            gc.freeze()  # or each full collection would walk the compiler, and hold up changes
            await worker.run(url)
        except KafkaError as error:
            raise explain_forbidden(error) or ShiftwatchError(
                f"Kafka failed: {error}. Nothing is lost; check the brokers and start again."
            ) from None
        finally:
            telling.cancel()


async def _warm_up(config: Config) -> None:
    """In a thread that does not hold up an exit, while /healthz goes on answering."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def compile_kernels() -> None:
        try:
            warm_up(config)
            checkpoint.compile_kernels()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=compile_kernels, daemon=True).start()
    message = "Compiling the trackers. Later starts are quick."
    notice = asyncio.get_running_loop().call_later(5, log.info, message)
    await asyncio.wrap_future(done)
    notice.cancel()


def _share_one_heap() -> None:
    """Glibc gives each thread a heap, and those of the fetch threads hold 40 MB for nothing."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _set_up_log(is_verbose: bool) -> None:
    logging.Formatter.converter = time.gmtime
    layout = "%(asctime)sZ %(levelname)s " + ("%(name)s: " if is_verbose else "") + "%(message)s"
    # Kafka's client and Faust log each retry of an outage, with tracebacks.
    level = logging.INFO if is_verbose else logging.CRITICAL + 1
    logging.basicConfig(level=level, format=layout, datefmt="%Y-%m-%dT%H:%M:%S")
    logging.getLogger("shiftwatch_agents").setLevel(logging.INFO)
    logging.getLogger("shiftwatch_agents.worker.faust_glue").setLevel(level)
    logging.getLogger("aiohttp.server").setLevel(logging.ERROR)

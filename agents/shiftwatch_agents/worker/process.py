"""A worker as a process: its start in order, its log, and its signals."""

import asyncio
import ctypes
import gc
import logging
import platform
import signal
import threading
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from functools import partial
from typing import Any

from aiokafka.errors import KafkaError

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import Config
from shiftwatch_agents.kafka.connection import probe
from shiftwatch_agents.kafka.obstacles import despite_outage
from shiftwatch_agents.kafka.refusals import explain_forbidden
from shiftwatch_agents.worker.handover import hand_over
from shiftwatch_agents.worker.lifecycle.warm_up import warm_up
from shiftwatch_agents.worker.status.server import serve
from shiftwatch_agents.worker.status.watchdog import log_obstacles
from shiftwatch_agents.worker.topology import create_missing_topics
from shiftwatch_agents.worker.worker import Worker

log = logging.getLogger(__name__)

_M_ARENA_MAX = -8
_YOUNG_OBJECTS = 20_000  # with fewer, batches that wait to be summed lead to full collections

_PrepareNext = Callable[[], Coroutine[Any, Any, Worker]]


def run_worker(read_config: Callable[[], Config], is_verbose: bool) -> None:
    """Runs a worker until a signal stops it, or it fails. SIGHUP makes it read the config again."""
    config = read_config()
    _set_up_log(is_verbose)
    _share_one_heap()
    gc.set_threshold(_YOUNG_OBJECTS)
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    stopped, hung_up = loop.create_future(), asyncio.Event()
    signals = _signals("SIGINT", "SIGTERM", "SIGBREAK")  # the last is Ctrl-Break, on Windows

    def stop(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)  # a second one ends it at once, as safely
        loop.call_soon_threadsafe(stopped.cancel)

    for number in signals:
        signal.signal(number, stop)
    for number in _signals("SIGHUP"):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(hung_up.set))
    loop.run_until_complete(_work(config, partial(_next_worker, read_config, hung_up), stopped))
    log.info("Stopped.")


async def _work(config: Config, prepare_next: _PrepareNext, stopped: asyncio.Future[None]) -> None:
    """One worker after another, each with a clean stop. If one cannot start, the former returns."""
    worker, proven = Worker(config), None
    while not stopped.done():
        running, preparing = asyncio.create_task(_run(worker)), asyncio.create_task(prepare_next())
        ends: list[asyncio.Future[Any]] = [running, preparing, stopped]
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        running.cancel()
        preparing.cancel()
        await asyncio.wait([running, preparing])
        proven = worker.config if worker.was_ready else proven
        if not running.cancelled() and (error := running.exception()):
            if proven is None or proven is worker.config or not isinstance(error, ShiftwatchError):
                raise error
            log.error("The worker goes back to its former config. %s", error)
            worker = Worker(proven)
        if not preparing.cancelled():
            worker = preparing.result()


async def _next_worker(read_config: Callable[[], Config], hung_up: asyncio.Event) -> Worker:
    """Does all that it can for a new config while the present worker goes on."""
    while True:
        await hung_up.wait()
        hung_up.clear()
        try:
            config = await asyncio.to_thread(read_config)
            await probe(config.kafka)
            await create_missing_topics(config)
            await _warm_up(config)
            worker = Worker(config)
        except Exception as error:  # no fault in a new config may end a worker that works
            log.error("The worker keeps its config. %s", explain_forbidden(error) or error)
        else:
            log.info("Reloading the config.")
            return worker


async def _run(worker: Worker) -> None:
    config = worker.config
    async with serve(worker) as url:
        telling = asyncio.create_task(log_obstacles(worker.obstacles))
        try:
            await probe(config.kafka)
            await despite_outage(lambda: create_missing_topics(config), worker.obstacles)
            log.info("The page is at %s", url)
            await _warm_up(config)
            await hand_over(config, worker.obstacles)
            gc.unfreeze()  # so that a former worker's state can go
            gc.collect()
            gc.freeze()  # or each full collection would walk the compiler, and hold up changes
            await worker.run(url)
        except KafkaError as error:
            raise explain_forbidden(error) or ShiftwatchError(
                f"Kafka failed: {error}. Nothing is lost; check the brokers and start again."
            ) from None
        finally:
            telling.cancel()


def _signals(*names: str) -> list[signal.Signals]:
    return [getattr(signal, name) for name in names if hasattr(signal, name)]


async def _warm_up(config: Config) -> None:
    """In a thread that does not hold up an exit, while /healthz goes on answering."""
    done: Future[None] = Future()
    done.set_running_or_notify_cancel()

    def compile_kernels() -> None:
        try:
            warm_up(config)
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=compile_kernels, daemon=True).start()
    await asyncio.wrap_future(done)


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

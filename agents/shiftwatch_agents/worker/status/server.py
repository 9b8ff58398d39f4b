"""The worker's HTTP server: metrics, health and readiness. The page adds its own routes."""

import asyncio
import errno
import ipaddress
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from types import SimpleNamespace

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from shiftwatch import ShiftwatchError
from shiftwatch_agents.config import WebConfig
from shiftwatch_agents.kafka.obstacles import Aim
from shiftwatch_agents.web import page
from shiftwatch_agents.worker.lifecycle.offsets import describe
from shiftwatch_agents.worker.status.watchdog import LASTING_SECONDS
from shiftwatch_agents.worker.worker import Worker


@asynccontextmanager
async def serve(worker: Worker) -> AsyncIterator[str]:
    """Yields the address at which other workers reach this one."""
    config = worker.config.web
    runner = web.AppRunner(_application(worker), access_log=None, shutdown_timeout=1)
    with _listen(config) as listener:
        await runner.setup()
        try:
            await web.SockSite(runner, listener).start()
            yield config.advertise or _address(listener)
        finally:
            await runner.cleanup()


def _application(worker: Worker) -> web.Application:
    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        # Gauges read the tasks, so only the writing out may leave the event loop.
        families = list(worker.metrics.registry.collect())
        body = await asyncio.to_thread(encode, SimpleNamespace(collect=lambda: families))
        return web.Response(body=body, headers={"Content-Type": content_type})

    async def health(_: web.Request) -> web.Response:
        stalled = [describe(at) for at, task in worker.tasks.items() if task.health == "stalled"]
        if stalled:
            return web.Response(status=503, text=f"No progress in {', '.join(stalled)}.\n")
        return web.Response(text="ok\n")

    async def readiness(_: web.Request) -> web.Response:
        if not worker.is_ready:
            return web.Response(status=503, text="Joining the group, or recovering.\n")
        if cut_off := worker.obstacles.lasting(LASTING_SECONDS).get(Aim("connect")):
            return web.Response(status=503, text=f"Cannot use Kafka: {cut_off.cause}.\n")
        return web.Response(text="ok\n")

    app = web.Application(handler_args={"max_line_size": 2**15})  # the longest key, in a URL
    routes = {"/metrics": metrics, "/healthz": health, "/readyz": readiness}
    app.add_routes([web.get(path, handler) for path, handler in routes.items()])
    page.mount(app, worker)
    return app


def _listen(config: WebConfig) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        return socket.create_server((config.host.strip("[]"), config.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise ShiftwatchError(
                f"Port {config.port} on {config.host} is in use, perhaps by another worker."
                " Choose another with `--port` or `web.port`."
            ) from None
        cause = str(error.strerror).partition(" (while")[0]
        raise ShiftwatchError(
            f"Cannot listen on {config.host}:{config.port}: {cause}."
            " Correct `web.host` or `web.port`."
        ) from None


def _address(listener: socket.socket) -> str:
    host, port, *_ = listener.getsockname()
    if ipaddress.ip_address(host).is_unspecified:
        host = _own_address()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _own_address() -> str:
    """By number if it can be: containers seldom know each other's host names."""
    try:
        return socket.gethostbyname(socket.gethostname())
    except OSError:
        return socket.gethostname()

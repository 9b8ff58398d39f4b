"""Work that goes on beside the event loop, on another core."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor


class SideThread:
    """Runs one job at a time, so no batches pile up. After a failure, every call raises it."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1)
        self._job: Future[None] | None = None

    def run(self, job: Callable[[], None], is_long: bool) -> None:
        """Starts `job` after the former one. A short one is not worth the handover."""
        self.finish()
        if is_long:
            self._job = self._pool.submit(job)
        else:
            job()

    def finish(self) -> None:
        """Returns once no job runs."""
        if self._job:
            self._job.result()

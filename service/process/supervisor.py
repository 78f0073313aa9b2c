"""The parent of several workers. It holds what must outlive one: the socket, the model, the keys and the counts.

uvicorn's own parent can hand a new worker nothing but its first settings, and keeps listening while it stops.
"""

import multiprocessing
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from cytorisk.model.file import ModelFile
from service.process import worker
from service.state import logs
from service.state.keys import LiveKeys
from service.state.live_model import POLL_SECONDS, FileWatch
from service.state.logs import logger
from service.state.metrics import Page
from service.state.settings import Keys, ServiceSettings

SIGNAL_POLL_SECONDS = 0.05


class Supervisor:
    """A thread looks after each worker, so that one that hangs delays no other."""

    def __init__(self, settings: ServiceSettings, model: ModelFile, keys: Keys, pages: Sequence[Page]) -> None:
        self._settings = settings
        self._pages = pages
        # A worker that starts while the file is unreadable must not be given keys that were revoked.
        self._keys = LiveKeys(settings, keys)
        self._watch = FileWatch(settings.model, model)
        self._listener = worker.uvicorn_config(settings).bind_socket()
        self._listener.listen()
        self._workers: dict[int, BaseProcess] = {}
        self._starting = threading.Lock()
        self._stopping = False
        self._failed = False

    def run(self) -> None:
        for number in worker.STOP_SIGNALS:
            signal.signal(number, self._ask_to_stop)
        if sys.platform != "win32":
            signal.signal(signal.SIGHUP, self._end_workers)
        places = range(self._settings.workers)
        keepers = [threading.Thread(target=self._keep, args=(place,), daemon=True) for place in places]
        for keeper in keepers:
            keeper.start()
        threading.Thread(target=self._follow_keys, daemon=True).start()
        while not self._stopping:
            time.sleep(SIGNAL_POLL_SECONDS)
        with self._starting:
            self._listener.close()  # or new connections would be taken, and wait for a worker that never comes
            self._end_workers()
        deadline = time.monotonic() + worker.finishing_seconds(self._settings) + logs.CLOSING_SECONDS + 1
        for keeper in keepers:
            keeper.join(max(0, deadline - time.monotonic()))
        for process in self._workers.values():
            process.kill()
        if self._failed:
            sys.exit(worker.FAILED)

    def _follow_keys(self) -> None:
        while not self._stopping:
            self._keys.refresh()
            time.sleep(POLL_SECONDS)

    def _ask_to_stop(self, *_: object) -> None:
        self._stopping = True

    def _end_workers(self, *_: object) -> None:
        for process in list(self._workers.values()):
            process.terminate()

    def _keep(self, place: int) -> None:
        """Keeps one worker running. If it cannot start, the service stops, as the next would fail in the same way."""
        try:
            while started := self._start(place):
                process, connection = started
                with connection:
                    served = self._answer(process, connection)
                process.join()
                if self._stopping:
                    return
                if not served and (process.exitcode or 0) > 0:
                    raise ChildProcessError
                logger.warning("worker %s exited with status %s; starting a replacement", process.pid, process.exitcode)
        except Exception:
            logger.exception("a worker could not start; stopping the service")
            self._failed = True
            self._stopping = True

    def _start(self, place: int) -> tuple[BaseProcess, Connection] | None:
        with self._starting:
            if self._stopping:
                return None
            ours, theirs = multiprocessing.Pipe()
            arguments = self._settings, self._keys.keys, self._listener, self._pages, place, theirs
            process = multiprocessing.get_context("spawn").Process(target=worker.serve_as_child, args=arguments)
            with theirs:
                process.start()
            self._workers[place] = process
            return process, ours

    def _answer(self, process: BaseProcess, connection: Connection) -> bool:
        """Answers a worker's questions about the model until it ends. They also show that its event loop runs.

        Returns whether it came as far as asking.
        """
        patience = None
        with suppress(EOFError, OSError):
            connection.send(self._watch.latest.model)
            while connection.poll(patience):
                seen = connection.recv()
                patience = worker.finishing_seconds(self._settings)
                connection.send(self._watch.update_after(seen) if self._settings.reload else None)
            logger.error("worker %s is not responding; killing it", process.pid)
            process.kill()
        return patience is not None

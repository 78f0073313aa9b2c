"""Named numbers that each process adds to, and that any process can total.

prometheus_client's way to do this is a folder of files, found through the environment, which a cleaner of
temporary files can remove. These pages are memory. Each has one writing process, so a worker that is killed holds
no lock, and the worker that replaces it counts on from where it stopped.
"""

import ctypes
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence

MOST_SERIES = 4096
NAME_BYTES = 128

Key = tuple[str, ...]
Add = Callable[[float], None]


class Page(ctypes.Structure):
    _fields_ = (
        ("used", ctypes.c_int64),
        ("values", ctypes.c_double * MOST_SERIES),
        ("names", ctypes.c_char * NAME_BYTES * MOST_SERIES),
    )


class Counts:
    def __init__(self, pages: Sequence[Page], own: int = 0) -> None:
        self._pages, self._own = pages, pages[own]
        self._places = {key: place for place, key in enumerate(_keys(self._own))}
        self._lock = threading.Lock()

    def series(self, *key: str) -> Add:
        """The function that adds to this series. From now on the series is in the totals, at 0 if it is new."""
        page, values, lock = self._own, self._own.values, self._lock
        with lock:
            if key not in self._places:
                page.names[page.used].value = "\t".join(key).encode()
                self._places[key] = page.used
                page.used += 1  # last, so that no other process reads half a name
        place = self._places[key]

        def add(amount: float) -> None:
            with lock:
                values[place] += amount

        return add

    def totals(self) -> dict[Key, float]:
        totals: dict[Key, float] = defaultdict(float)
        for page in self._pages:
            for place, key in enumerate(_keys(page)):
                totals[key] += page.values[place]
        return totals


def _keys(page: Page) -> list[Key]:
    return [tuple(name.value.decode().split("\t")) for name in page.names[: page.used]]

"""Progress on standard error, for work that lasts over a moment."""

import sys
import threading
import time
from typing import Self

_FORMAT = "{desc}: {percentage:3.0f}% |{bar:24}| {elapsed} so far{postfix}"
LEAST_TIMED = 1.0  # s of steady work from which the time to go is estimated
_open: list["Progress"] = []


def say(words: str) -> None:
    """Show on any open bar what is being done that it does not measure."""
    for progress in _open[-1:]:
        progress.advance(0, words)


class Progress:
    """A bar that several threads can advance. In a log it moves every ten seconds."""

    def __init__(self, title: str, total: float, *, show: bool) -> None:
        from tqdm import tqdm

        terminal = sys.stderr is not None and sys.stderr.isatty()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._first: tuple[float, float] | None = None  # when work was first reported, and how much
        tqdm.set_lock(threading.RLock())  # its default would import multiprocessing
        self._bar = tqdm(
            desc=title,
            total=total,
            disable=not show,
            delay=1,
            mininterval=0.2 if terminal else 10,
            miniters=0,
            bar_format=_FORMAT,
        )

    def advance(self, amount: float, words: str = "") -> None:
        with self._lock:
            self._bar.postfix = words
            bar, now = self._bar, time.monotonic()
            done = min(bar.n + amount, bar.total)
            # The first piece of work includes compiling and settling, so it is not timed.
            self._first = self._first or ((now, done) if done else None)
            if self._first and now - self._first[0] >= LEAST_TIMED and done > self._first[1]:
                left = (bar.total - done) * (now - self._first[0]) / (done - self._first[1])
                bar.bar_format = f"{_FORMAT}, {bar.format_interval(left)} to go"
            bar.update(done - bar.n)

    def __enter__(self) -> Self:
        _open.append(self)
        if not self._bar.disable:
            threading.Thread(target=self._keep_time, daemon=True).start()
        return self

    def _keep_time(self) -> None:
        """So that the clock moves while a script loads, or a trial runs, with nothing to report."""
        while not self._closed.wait(1):
            with self._lock:
                self._bar.update(0)

    def __exit__(self, *_: object) -> None:
        _open.remove(self)
        self._closed.set()
        with self._lock:
            self._bar.close()

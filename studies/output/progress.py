"""Progress of long work: bars on standard error, or calls of a user's function.

A command runs inside `showing_progress`, so whatever takes it over a few seconds gets a bar: a
count where a loop is `counted`, and otherwise the time gone.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO, TypeVar, cast

from opmodel.core.first_run import while_compiling
from studies.printable import one_line, unfiltered

#: Whether to show a bar; or a function that is given the task's name, the steps done and any total.
Progress = bool | Callable[[str, int, int | None], object]
Item = TypeVar("Item")
COMPILING = "compiling, first time only"
#: The environment variable that sets how long a command is silent before a bar appears.
DELAY_VARIABLE = "OPMODEL_PROGRESS_SECONDS"
_DELAY_SECONDS, _TICK_SECONDS = 2.0, 0.2


class _Display:
    """The bars of the work in hand, which a thread draws.

    On a terminal they are wiped before anything else is written. A file or a pipe gets a line now
    and then, each after twice the wait of the last.
    """

    def __init__(self, delay: float) -> None:
        from rich import progress
        from rich.console import Console

        self.bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TextColumn("{task.fields[count]}"),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            console=Console(file=unfiltered(sys.stderr)),
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self.is_terminal = self.bars.console.is_interactive
        self._delay, self._due = delay, time.monotonic() + delay
        self._lock, self.ended = threading.RLock(), threading.Event()

    def keep_drawing(self) -> None:
        """Draw the bars whenever they are due, until the work has ended."""
        while not self.ended.wait(_TICK_SECONDS):
            with self._lock:
                if time.monotonic() >= self._due and self.bars.tasks:
                    self._draw()

    def _draw(self) -> None:
        if self.is_terminal:
            self.bars.start()
            self.bars.refresh()
        else:
            self.bars.console.print(self.bars.make_tasks_table(self.bars.tasks[-1:]))
            self._delay *= 2
            self._due = time.monotonic() + self._delay

    @contextmanager
    def wiped(self, until_more: bool = False) -> Iterator[None]:
        """Take the bars off a terminal while text is written, and for a while after."""
        with self._lock:
            if self.bars.live.is_started:
                self.bars.stop()
            yield
            self._due = float("inf") if until_more else time.monotonic() + self._delay

    @contextmanager
    def bar(self, name: str, total: int | None, kept: bool) -> Iterator[Callable[[int], None]]:
        """Add a bar for the length of a block. One that is ``kept`` leaves its last state."""
        done = 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            count = f"{done}/{total}" if total else ""
            self.bars.update(task, completed=done, count=count)

        with self._lock:
            task = self.bars.add_task(
                one_line(name), total=total, count=f"0/{total}" if total else ""
            )
        try:
            yield advance
            if kept:
                with self.wiped():
                    own = [one for one in self.bars.tasks if one.id == task]
                    self.bars.console.print(self.bars.make_tasks_table(own))
        finally:
            with self._lock:
                self.bars.remove_task(task)


class _Beside:
    """A stream that shares a terminal with the bars."""

    def __init__(self, stream: TextIO, display: _Display) -> None:
        self._stream, self._display = stream, display

    def write(self, text: str) -> int:
        """Write with the bars wiped. They stay away while a line is unfinished."""
        if not text:
            return 0
        with self._display.wiped(until_more=not text.endswith("\n")):
            return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def _displaying() -> Iterator[_Display]:
    """Give the display that is in use, or else one for the length of the block."""
    if display := _display.get():
        yield display
        return
    display = _Display(_delay())
    thread = threading.Thread(target=display.keep_drawing, daemon=True)
    with ExitStack() as stack:
        stack.callback(_display.reset, _display.set(display))
        stack.enter_context(while_compiling(lambda: display.bar(COMPILING, None, kept=False)))
        if display.is_terminal:
            stack.enter_context(redirect_stderr(cast(TextIO, _Beside(sys.stderr, display))))
            if sys.stdout.isatty():
                stack.enter_context(redirect_stdout(cast(TextIO, _Beside(sys.stdout, display))))
        thread.start()
        try:
            yield display
        finally:
            display.ended.set()
            with display.wiped(until_more=True):
                pass


def _delay() -> float:
    given = os.environ.get(DELAY_VARIABLE) or _DELAY_SECONDS
    try:
        return max(float(given), _TICK_SECONDS)
    except ValueError:
        raise ValueError(f"{DELAY_VARIABLE} is {given!r}; give a number of seconds") from None


@contextmanager
def showing_progress(name: str) -> Iterator[None]:
    """Show the time gone in a block that turns out to be slow, and the counts of its loops."""
    with _displaying() as display, display.bar(name, None, kept=False):
        yield


_callback: ContextVar[Progress] = ContextVar("callback", default=False)


@contextmanager
def watching(progress: Progress | None) -> Iterator[None]:
    """If ``progress`` is a function, call it at each step of every bar in the block.

    Whatever it raises stops the work.
    """
    token = _callback.set(progress if callable(progress) else _callback.get())
    try:
        yield
    finally:
        _callback.reset(token)


def counted(items: Collection[Item], name: str) -> Iterator[Item]:
    """Go through some items, counting them on a bar if progress is being shown."""
    if len(items) < 2:
        yield from items
        return
    with progress_bar(name, len(items), shown=False) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def progress_bar(name: str, total: int | None, shown: Progress) -> Iterator[Callable[[int], None]]:
    """Give a function that advances a bar by so many steps. With no ``total``, the bar pulses.

    A bar that is ``shown`` leaves its last state on standard error. Any other is drawn only within
    `showing_progress`. A function, given here or to `watching`, takes the place of the bar.
    """
    callback = shown if callable(shown) else _callback.get()
    if callable(callback):
        done = 0

        def call(steps: int) -> None:
            nonlocal done
            done += steps
            callback(name, done, total)

        call(0)
        yield call
    elif shown or _display.get():
        with _displaying() as display, display.bar(name, total, kept=bool(shown)) as advance:
            yield advance
    else:
        yield lambda steps: None

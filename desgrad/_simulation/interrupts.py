"""Ctrl-C, held back while desgrad's own code is at work, so that a run so far can be kept."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType

from desgrad._errors import PACKAGE_FOLDER


@contextlib.contextmanager
def at_safe_points() -> Iterator[Callable[[], None]]:
    """Gives a function to call wherever stopping is safe. A second Ctrl-C is never held back."""
    waiting = False

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal waiting
        if waiting or not _is_unsafe(frame):
            raise KeyboardInterrupt
        waiting = True

    def safe_point() -> None:
        nonlocal waiting
        if waiting:
            waiting = False
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    ours = is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield safe_point
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    safe_point()


def _is_unsafe(frame: FrameType | None) -> bool:
    """Whether it is our own code, or anything that the recorder has called."""
    if frame is not None and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        return True
    while frame is not None and frame.f_globals.get("__name__") != "desgrad._simulation.recorder":
        frame = frame.f_back
    return frame is not None

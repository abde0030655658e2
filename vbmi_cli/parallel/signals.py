"""Stopping on SIGINT, SIGTERM and SIGHUP by an exception, so that every `finally` runs."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)


class Stopped(KeyboardInterrupt):
    """A signal asked the process to stop. Libraries let a KeyboardInterrupt through, hence the base."""

    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}.")
        self.signal = number


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Leave the block by `Stopped` when a stop signal arrives. One that is ignored (nohup) stays ignored."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    report_unraisable = sys.unraisablehook

    def stop(number: int, frame: object) -> None:
        received.append(number)
        raise Stopped(number)

    def repeat_lost_stop(unraisable: Any) -> None:
        # Python drops an exception raised in a destructor or a C callback, and numba runs many of both.
        if isinstance(unraisable.exc_value, Stopped):
            timer = threading.Timer(0.01, signal.raise_signal, [unraisable.exc_value.signal])
            timer.daemon = True
            timer.start()
        else:
            report_unraisable(unraisable)

    heeded = [number for number in STOP_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    previous = {number: signal.signal(number, stop) for number in heeded}
    sys.unraisablehook = repeat_lost_stop
    try:
        yield
    except Exception as error:
        if received:  # compiled code wraps it in an error of its own, such as SystemError or ImportError
            raise Stopped(received[0]) from error
        raise
    finally:
        sys.unraisablehook = report_unraisable
        for number, handler in previous.items():
            signal.signal(number, handler)

"""A command that is told to end stops as it does on Ctrl-C: it ends its workers and removes its drafts."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# From `kill` or a cluster's scheduler; and from a terminal that is closed, which Windows does not signal.
SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """A signal to end. Whatever tidies up after Ctrl-C does so after this too."""

    def __init__(self, signal_number: int) -> None:
        self.status = 128 + signal_number  # as a shell gives


@contextmanager
def stopping_tidily() -> Iterator[None]:
    """Within this block, a signal to end raises `Terminated`. One that is ignored, as under nohup, stays ignored."""
    handled = []
    if threading.current_thread() is threading.main_thread():  # no other may handle signals
        handled = [number for number in SIGNALS if signal.getsignal(number) == signal.SIG_DFL]
    for number in handled:
        signal.signal(number, _stop)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)


def _stop(signal_number: int, _: object) -> None:
    signal.signal(signal_number, signal.SIG_DFL)  # so that a second signal ends the command at once
    raise Terminated(signal_number)

"""Ctrl-C for a main thread that is itself inside the library, where Python runs no handler."""
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


def _watch(signals: socket.socket, flag: Any, former_descriptor: int) -> None:
    while numbers := signals.recv(64):
        if signal.SIGINT in numbers:
            flag.value = 1
        if former_descriptor >= 0:  # an event loop's
            with suppress(OSError):
                os.write(former_descriptor, numbers)


@contextmanager
def flagged_by_ctrl_c(flag: Any) -> Iterator[None]:
    """Ctrl-C sets the flag at once, and is raised at the end of the scope. A program's own handler is left alone."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    reader, writer = socket.socketpair()
    with reader, writer:
        writer.setblocking(False)
        signal.signal(signal.SIGINT, lambda *_: setattr(flag, "value", 1))  # an exception would be lost inside a callback
        former_descriptor = signal.set_wakeup_fd(writer.fileno())
        watcher = threading.Thread(target=_watch, args=(reader, flag, former_descriptor), daemon=True)
        try:
            watcher.start()
            yield
        finally:
            signal.set_wakeup_fd(former_descriptor)
            writer.shutdown(socket.SHUT_WR)
            if watcher.is_alive():
                watcher.join()
            signal.signal(signal.SIGINT, signal.default_int_handler)
            if flag.value:
                raise KeyboardInterrupt from None

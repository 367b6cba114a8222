"""Settings of the whole process, which only the command may touch: never the library."""

import _thread
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 128 + signal.SIGINT
# Held while a file is being written, so that Ctrl-C leaves no draft behind.
writing = threading.Lock()


def share_the_gpu() -> None:
    """Take a GPU's memory as it is needed. Left alone, JAX reserves three quarters at once."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """JAX's modules are many objects and no garbage; searching them slows start-up and exit."""
    gc.set_threshold(1_000_000)  # more than a plan of totals makes
    try:
        yield
    finally:
        gc.freeze()


def exit_on_interrupt() -> None:
    """End at once on Ctrl-C.

    Python runs signal handlers only between bytecodes, so it would wait for a long kernel to
    finish. A second thread, woken by the signal, need not.
    """
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def interrupt_writing(*_: object) -> None:
        if writing.locked():
            raise KeyboardInterrupt

    def watch() -> None:
        while reader.recv(1) != bytes([signal.SIGINT]):
            continue
        while not writing.acquire(timeout=1):  # a library may have swallowed the interrupt
            _thread.interrupt_main()
        if sys.stderr.isatty():
            os.write(2, b"\n")
        os._exit(INTERRUPTED)

    signal.signal(signal.SIGINT, interrupt_writing)
    threading.Thread(target=watch, daemon=True).start()

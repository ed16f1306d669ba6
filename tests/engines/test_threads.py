"""Threads, as in a Dask worker, share bdsim's library and the standard output."""

import subprocess
import sys
import threading

from bdfault.blocks._bdsim import quiet

FRESH_WORKER = """
import gc, sys, threading
from concurrent.futures import ThreadPoolExecutor
import bdfault

sys.setswitchinterval(1e-5)
gc.callbacks.append(lambda *_: None)  # Python code, so that threads take turns within ast.parse
together = threading.Barrier(4)

def fly(i):
    together.wait()
    bd = bdfault.simulator().blockdiagram()
    return bdfault.run(bd, 1, {"d": bd.DISTURBANCE(bd.clock(0.5), i)})["d"][-1]

print(sum(ThreadPoolExecutor(4).map(fly, range(4))))
"""


def test_threads_load_the_library_at_once_and_a_later_print_is_seen():
    done = subprocess.run([sys.executable, "-c", FRESH_WORKER], capture_output=True, text=True, timeout=200)
    assert done.stdout == "6.0\n", done.stderr


def test_quiet_catches_only_its_own_thread_whichever_leaves_first(capsys):
    before, inside, leave, caught = sys.stdout, threading.Event(), threading.Event(), []

    def other():
        with quiet() as printed:
            inside.set()
            leave.wait()
            print("theirs")
        caught.append(printed.getvalue())

    thread = threading.Thread(target=other)
    with quiet() as printed:
        thread.start()
        inside.wait()
        with quiet():
            print("nested")
        print("ours")
    print("between")
    leave.set()
    thread.join()
    print("after")
    assert (printed.getvalue(), caught, capsys.readouterr().out) == ("ours\n", ["theirs\n"], "between\nafter\n")
    assert sys.stdout is before

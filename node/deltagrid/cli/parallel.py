"""Reading many homes' files on all the cores.

Only the command line does this. A new process imports the program's main module again, which
another program that uses deltagrid may not be written for.
"""

import os
import signal
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import TypeVar

__all__ = ["map_on_all_cores"]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_ITEMS_PER_PROCESS = 4  # a process takes as long to start as a year's file to read
_MOST_PROCESSES = 8


def map_on_all_cores(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    count = min(os.cpu_count() or 1, len(items) // _ITEMS_PER_PROCESS, _MOST_PROCESSES)
    if count < 2:
        return list(map(work, items))
    deaf_to_ctrl_c = signal.SIGINT, signal.SIG_IGN
    with ProcessPoolExecutor(count, get_context("spawn"), signal.signal, deaf_to_ctrl_c) as pool:
        return list(pool.map(work, items))

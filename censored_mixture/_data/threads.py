"""Run a function over the blocks of a large pass, on threads where they pay."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Block = TypeVar("Block")
Result = TypeVar("Result")

# Quicker blocks lose more in waiting for the interpreter's lock than threads gain.
_SECONDS_WORTH_A_THREAD = 2e-3
# Threads are kept while a round of this many blocks for each takes under this share of the time.
_BLOCKS_PER_THREAD, _WORTHWHILE = 4, 0.9
# Blocks run alone to learn their pace; after threads have not paid, this many times as many.
_FIRST_STRETCH, _BACKOFF = 2, 8


def map_blocks(
    function: Callable[[Block], Result], blocks: Sequence[Block], n_threads: int
) -> Iterator[Result]:
    """Yield the results in order, the same to the last bit for any number of threads.

    Threads are timed against the blocks that ran alone, and given up where they are no faster.
    """
    # BLAS's own threads would compete with these, and would change the order of its sums.
    with _SERIAL_BLAS:
        done, stretch = 0, _FIRST_STRETCH if n_threads > 1 else len(blocks)
        while done < len(blocks):
            seconds = []
            for block in blocks[done : done + stretch]:
                start = perf_counter()
                yield function(block)
                seconds.append(perf_counter() - start)
            done, stretch = done + stretch, stretch * _BACKOFF
            # The first block also pays for fresh memory.
            if done < len(blocks) and (pace := min(seconds)) > _SECONDS_WORTH_A_THREAD:
                done += yield from _while_faster(function, blocks[done:], n_threads, pace)


def _while_faster(
    function: Callable[[Block], Result], blocks: Sequence[Block], n_threads: int, pace: float
) -> Generator[Result, None, int]:
    """Yield results from threads for as long as they beat a pace, and return how many."""
    as_caller = np.errstate(**np.geterr())(function)  # the setting does not reach new threads
    done = 0
    with ThreadPoolExecutor(n_threads) as pool:
        while batch := blocks[done : done + _BLOCKS_PER_THREAD * n_threads]:
            start = perf_counter()
            yield from pool.map(as_caller, batch)
            done += len(batch)
            if perf_counter() - start > _WORTHWHILE * pace * len(batch):
                break
    return done


class _SerialBlas:
    """Holds BLAS at one thread from the start of the first pass to the end of the last.

    The setting is the process's, so passes on several threads must not each restore what they
    found.
    """

    def __init__(self) -> None:
        self._lock, self._n_passes = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_passes:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._n_passes += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_passes -= 1
            if not self._n_passes:
                self._limit.restore_original_limits()


_SERIAL_BLAS = _SerialBlas()


@cache
def _libraries() -> ThreadpoolController:
    """Return the handle on the loaded libraries' threads, which takes milliseconds to find."""
    return ThreadpoolController()

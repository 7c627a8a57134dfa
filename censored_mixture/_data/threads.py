"""Run a function over the blocks of a large pass, on threads where they pay."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from time import perf_counter
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Block = TypeVar("Block")
Result = TypeVar("Result")

# Quicker blocks lose more in waiting for the interpreter's lock than threads gain.
_SECONDS_WORTH_A_THREAD = 2e-3


def map_blocks(
    function: Callable[[Block], Result], blocks: Sequence[Block], n_threads: int
) -> Iterator[Result]:
    """Yield the results in order, the same to the last bit for any number of threads."""
    # BLAS's own threads would compete with these, and would change the order of its sums.
    with _libraries().limit(limits=1, user_api="blas"):
        for done, block in enumerate(blocks, start=1):
            start = perf_counter()
            yield function(block)
            if n_threads > 1 and perf_counter() - start > _SECONDS_WORTH_A_THREAD:
                as_caller = np.errstate(**np.geterr())  # the setting does not reach new threads
                with ThreadPoolExecutor(n_threads) as pool:
                    yield from pool.map(as_caller(function), blocks[done:])
                return


@cache
def _libraries() -> ThreadpoolController:
    """Return the handle on the loaded libraries' threads, which takes milliseconds to find."""
    return ThreadpoolController()

"""One thread for small matrices.

Threads only slow them down, tenfold where worker processes already fill the cores, and the last
digits of a result depend on how many there were.
"""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> Any:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")

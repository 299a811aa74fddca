"""Compiled code on disk, which is never stale and never the cause of an error.

Numba's own cache notices a change only in the file of the function itself, although the code holds
all that the function calls and every constant that it reads.
"""

import contextlib
import functools
import hashlib
import multiprocessing
import pickle
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from numba import config
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

from desgrad._errors import is_watched

_PACKAGE = Path(__file__).parent.parent
_NOTICE = "desgrad: compiling, which takes some seconds on the first run only"


@functools.cache
def _stamp() -> tuple[object, ...]:
    """Numba adds its own version, Python's and the processor."""
    digest = hashlib.blake2b(digest_size=16)
    for path in sorted(_PACKAGE.rglob("*.py")):
        with contextlib.suppress(OSError):  # an editor's lock is a link to nothing
            digest.update(path.read_bytes())
    return digest.hexdigest(), np.__version__, llvmlite.__version__, bool(config.BOUNDSCHECK)


class _SealedFiles(IndexDataCacheFile):
    """Numba writes the index before the code, so the code itself must show what it is for.
    Machine code that was damaged could also load, and then give any numbers."""

    def save(self, key: Any, code: Any) -> None:
        packed = dumps(code)
        super().save(key, (_seal(key, packed), packed))

    def load(self, key: Any) -> Any:
        seal, packed = super().load(key) or (None, b"")
        return pickle.loads(packed) if seal == _seal(key, packed) else None


def _seal(key: Any, packed: bytes) -> bytes:
    return hashlib.blake2b(repr((_stamp(), key)).encode() + packed).digest()


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, _stamp())

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()  # or saving would fail in the same way
        if found is None:
            _announce()
        return found

    def save_overload(self, signature: Any, code: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk costs only time
            super().save_overload(signature, code)


@functools.cache
def _announce() -> None:
    if is_watched() and multiprocessing.parent_process() is None:
        print(_NOTICE, file=sys.stderr, flush=True)


def keep_on_disk(dispatcher: Any) -> Any:
    # No folder is writable, or NUMBA_DISABLE_JIT has left a plain function.
    with contextlib.suppress(RuntimeError, AttributeError):
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher

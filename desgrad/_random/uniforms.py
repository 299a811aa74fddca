"""Reproducible sequences of uniforms, addressed by seed, replication and name."""

import functools
import hashlib
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, count

from numpy.random import Generator, Philox

from desgrad._core.twins import compiled_twin
from desgrad._errors import whole_number

_thread = threading.local()


def resolve_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


@functools.lru_cache(maxsize=4096)
def stream_key(seed: int, name: str) -> tuple[int, int]:
    digest = hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=16).digest()
    return int.from_bytes(digest[:8], "little"), int.from_bytes(digest[8:], "little")


def global_seed(seed: int, replication: int) -> int:
    """For `random` and `numpy.random`."""
    return (stream_key(seed, "")[0] + replication) % 2**32


def generator_from(uniform: float) -> Generator:
    """One of NumPy's, good until this thread next draws."""
    return _pointed_at((int(uniform * 2**53), 0), 0, 0)


def _pointed_at(key: tuple[int, int], replication: int, index: int) -> Generator:
    # Philox is counter-based, so one generator can be pointed at any block of any stream. That is
    # ten times quicker than building a generator, which matters for short replications.
    try:
        generator = _thread.generator
    except AttributeError:
        generator = _thread.generator = Generator(Philox(0))
    generator.bit_generator.state = {
        "bit_generator": "Philox",
        "state": {"counter": (0, index, replication, 0), "key": key},
        "buffer": (0, 0, 0, 0),
        "buffer_pos": 4,
        "has_uint32": 0,
        "uinteger": 0,
    }
    return generator


def _block(key: tuple[int, int], replication: int, index: int, size: int) -> list[float]:
    block = _pointed_at(key, replication, index).random(size).tolist()
    return [u or 2.0**-54 for u in block] if 0.0 in block else block


def uniforms(seed: int, replication: int, name: str, tally: Counter[str]) -> Callable[[], float]:
    """A function that returns the stream's next uniform on (0, 1). `tally` counts those made."""
    return sequence(stream_key(seed, name), replication, name, tally)


@compiled_twin
def sequence(
    key: tuple[int, int], replication: int, name: str, tally: Counter[str]
) -> Callable[[], float]:
    def blocks() -> Iterator[list[float]]:
        for index in count():
            size = 16 << min(2 * index, 6)
            tally[name] += size
            yield _block(key, replication, index, size)

    return chain.from_iterable(blocks()).__next__


def uniforms_from(uniform: float) -> Callable[..., float]:
    """A sequence keyed by one number of another. A replay may pass it a draw's arguments."""
    following = sequence((int(uniform * 2**53), 1), 0, "", Counter())
    return lambda *arguments: following()

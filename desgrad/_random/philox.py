"""The uniforms of `uniforms.py`, made in compiled code: Philox4x64-10 (Salmon et al. 2011)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import uint64

from desgrad._compiling import compiled
from desgrad._random.uniforms import stream_key

_GROWING_BLOCKS = 16 + 64 + 256  # uniforms before the blocks reach their full size of 1024


@compiled(inline="always")
def _high_word(a: Any, b: Any) -> Any:
    """Of a 128-bit product. It is made from halves, for which there are vector instructions."""
    half, low = uint64(32), uint64(0xFFFFFFFF)
    middle = (a >> half) * (b & low) + ((a & low) * (b & low) >> half)
    other = (a & low) * (b >> half) + (middle & low)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@compiled(inline="always")
def _uniform(word: Any) -> float:
    return max(np.int64(word >> uint64(11)) * 2.0**-53, 2.0**-54)


@compiled(inline="always")
def position(at: int) -> tuple[Any, Any]:
    """The counter and the block for a stream's uniforms from `at`, a multiple of four."""
    if at >= _GROWING_BLOCKS:
        block, offset = 3 + ((at - _GROWING_BLOCKS) >> 10), (at - _GROWING_BLOCKS) & 1023
    elif at >= 80:
        block, offset = 2, at - 80
    else:
        block, offset = (1, at - 16) if at >= 16 else (0, at)
    return uint64(1 + (offset >> 2)), uint64(block)


@compiled(forceinline=True)
def four_uniforms(key0: Any, key1: Any, replication: int, a: Any, b: Any) -> tuple[float, ...]:
    """`a` and `b` are the position."""
    words = a, b, uint64(replication), uint64(0), key0, key1
    words = _round(_round(_round(_round(_round(words)))))  # written out, so that callers vectorise
    words = _round(_round(_round(_round(_round(words)))))
    return _uniform(words[0]), _uniform(words[1]), _uniform(words[2]), _uniform(words[3])


@compiled(forceinline=True)
def _round(words: tuple[Any, ...]) -> tuple[Any, ...]:
    a, b, c, d, key0, key1 = words
    first, second = uint64(0xD2E7470EE14C6C93), uint64(0xCA5A826395121157)
    return (
        _high_word(second, c) ^ b ^ key0,
        second * c,
        _high_word(first, a) ^ d ^ key1,
        first * a,
        key0 + uint64(0x9E3779B97F4A7C15),
        key1 + uint64(0xBB67AE8584CAA73B),
    )


@compiled()
def _fill(key0: Any, key1: Any, first_replication: int, start: int, out: np.ndarray) -> None:
    for row in range(out.shape[0]):
        own = out[row]
        for group in range(len(own) // 4):
            counter, block = position(start + 4 * group)
            drawn = four_uniforms(key0, key1, first_replication + row, counter, block)
            for step in range(4):
                own[4 * group + step] = drawn[step]


def uniform_rows(
    seed: int, name: str, replications: range, count: int, start: int = 0
) -> np.ndarray:
    """A row for each replication: `count` uniforms of the named stream, from position `start`."""
    skipped = start % 4
    out = np.empty((len(replications), -(-(count + skipped) // 4) * 4))
    _fill(*map(np.uint64, stream_key(seed, name)), replications.start, start - skipped, out)
    return out[:, skipped : skipped + count]


def stream_keys(seed: int, names: Sequence[str]) -> np.ndarray:
    return np.array([stream_key(seed, name) for name in names], np.uint64)


@compiled()
def first_uniforms(keys: np.ndarray, first_replication: int, count: int) -> np.ndarray:
    """The first uniform of each stream, with a row for each replication."""
    out, key0, key1 = np.empty((count, len(keys))), keys[:, 0].copy(), keys[:, 1].copy()
    counter, block = position(0)
    for row in range(count):
        own, replication = out[row], first_replication + row
        for at in range(len(own)):
            own[at] = four_uniforms(key0[at], key1[at], replication, counter, block)[0]
    return out

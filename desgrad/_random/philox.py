"""The uniforms of `uniforms.py`, made in compiled code: Philox4x64-10 (Salmon et al. 2011)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types, uint64
from numba.extending import intrinsic

from desgrad._compiling import compiled
from desgrad._random.uniforms import stream_key

_GROWING_BLOCKS = 16 + 64 + 256  # uniforms before the blocks reach their full size of 1024


@intrinsic
def _high_word(typing_context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@compiled(inline="always")
def _uniform(word: Any) -> float:
    return max(np.int64(word >> uint64(11)) * 2.0**-53, 2.0**-54)


@compiled(inline="always")
def four_uniforms(key0: Any, key1: Any, replication: int, at: int) -> tuple[float, ...]:
    """A stream's uniforms from position `at`, which must be a multiple of four."""
    first, second = uint64(0xD2E7470EE14C6C93), uint64(0xCA5A826395121157)
    if at >= _GROWING_BLOCKS:
        block, offset = 3 + ((at - _GROWING_BLOCKS) >> 10), (at - _GROWING_BLOCKS) & 1023
    elif at >= 80:
        block, offset = 2, at - 80
    else:
        block, offset = (1, at - 16) if at >= 16 else (0, at)
    a, b, c, d = uint64(1 + (offset >> 2)), uint64(block), uint64(replication), uint64(0)
    for _ in range(10):
        a, b, c, d = (
            _high_word(second, c) ^ b ^ key0,
            second * c,
            _high_word(first, a) ^ d ^ key1,
            first * a,
        )
        key0, key1 = key0 + uint64(0x9E3779B97F4A7C15), key1 + uint64(0xBB67AE8584CAA73B)
    return _uniform(a), _uniform(b), _uniform(c), _uniform(d)


@compiled()
def _fill(key0: Any, key1: Any, first_replication: int, start: int, out: np.ndarray) -> None:
    for row in range(out.shape[0]):
        for column in range(0, out.shape[1], 4):
            a, b, c, d = four_uniforms(key0, key1, first_replication + row, start + column)
            out[row, column], out[row, column + 1] = a, b
            out[row, column + 2], out[row, column + 3] = c, d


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
    out = np.empty((count, len(keys)))
    for row in range(count):
        for at in range(len(keys)):
            out[row, at] = four_uniforms(keys[at, 0], keys[at, 1], first_replication + row, 0)[0]
    return out

"""Compiled code on disk is never stale, and mends itself."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from scipy import special

from desgrad._random.tabulated import tabulated

pytestmark = pytest.mark.filterwarnings("error")
# The function is in one file, and the generator that it holds is in another.
DRAW = """
import numpy as np
from desgrad._funds import kernel
kernel._draw(np.ones((1, 2), np.uint64), 0, 0, out := np.empty((1, 4, 1)))
print(out.sum(), "loaded" if kernel._draw.stats.cache_hits else "compiled")
"""


@pytest.fixture
def draw(tmp_path):
    """Runs on a copy of the package, with a cache of its own."""
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "desgrad", tmp_path / "desgrad", ignore=skipped)
    settings = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "PYTHONPATH": str(tmp_path),
    }

    def run(stderr=subprocess.PIPE):
        options = {"cwd": tmp_path, "env": settings, "stderr": stderr, "text": True}
        done = subprocess.run([sys.executable, "-c", DRAW], stdout=subprocess.PIPE, **options)
        assert (done.returncode, done.stderr or "") == (0, "")
        return done.stdout.split()

    return run


def cached(tmp_path, suffix):
    (path,) = (tmp_path / "cache").rglob(f"kernel._draw*.{suffix}")
    return path


@pytest.mark.long
def test_a_change_in_another_file_is_noticed(draw, tmp_path):
    before, how = draw()
    assert (how, draw()) == ("compiled", [before, "loaded"])
    old_code = cached(tmp_path, "nbc").read_bytes()
    generator = tmp_path / "desgrad" / "_random" / "philox.py"
    generator.write_text(generator.read_text().replace("0x9E3779B97F4A7C15", "0x9E3779B97F4A7C17"))
    after, how = draw()
    assert how == "compiled" and after != before
    cached(tmp_path, "nbc").write_bytes(old_code)  # as if stopped between the index and the code
    assert draw() == [after, "compiled"]


@pytest.mark.long
def test_damaged_files_are_rebuilt(draw, tmp_path):
    number, _ = draw()
    for suffix, damage in [
        ("nbi", lambda old: b""),
        ("nbi", lambda old: old[: len(old) // 2]),
        ("nbc", lambda old: old[:100]),
        ("nbc", lambda old: old[:2000] + bytes(500) + old[2500:]),
    ]:
        path = cached(tmp_path, suffix)
        path.write_bytes(damage(path.read_bytes()))
        assert (draw(), draw()) == ([number, "compiled"], [number, "loaded"])


@pytest.mark.long
@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a terminal")
def test_a_terminal_is_told_once_that_the_first_run_compiles(draw):
    screen, terminal = os.openpty()
    for _ in range(2):
        draw(stderr=terminal)
    os.write(terminal, b"end")
    shown = os.read(screen, 1000).decode()
    os.close(screen), os.close(terminal)
    assert shown.count("compiling") == 1


@pytest.mark.parametrize("shape", [0.02, 0.3, 1, 2.5, 40, 1e5])
def test_a_table_gives_a_quantile_to_rounding(shape):
    def quantile(uniforms):
        return [special.gammaincinv(shape, uniforms)]

    uniforms = special.expit(np.random.default_rng(1).uniform(-14, 14, (4, 2000)))
    np.testing.assert_allclose(tabulated(quantile)(uniforms), quantile(uniforms), rtol=1e-11)


def test_a_table_leaves_a_kink_to_the_function():
    def kinked(uniforms):
        return [1 + np.abs(uniforms - 0.3), np.abs(uniforms - 0.8)]

    uniforms = np.random.default_rng(2).random(5000)
    np.testing.assert_allclose(tabulated(kinked)(uniforms), kinked(uniforms), atol=1e-11)

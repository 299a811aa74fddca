"""Compiles the extension while a wheel is built. If that fails, the wheel is plain Python."""

import contextlib
import runpy
import shutil
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_FOLDER = Path(__file__).parent
_FILE = f"extension{sysconfig.get_config_var('EXT_SUFFIX')}"


class CompileCore(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        # The checkout gets a copy too, since Python imports from there when it is run there.
        # Writing over the old copy would crash any process that has it loaded.
        with contextlib.suppress(OSError):
            (_FOLDER / _FILE).unlink()
        try:
            built = _compile(self._scratch.name)
        except Exception as error:
            self.app.display_warning(f"desgrad will run on its Python core, because: {error}")
            return
        with contextlib.suppress(OSError):
            shutil.copy(built, _FOLDER / _FILE)
        if version != "editable":
            build_data["force_include"][built] = f"desgrad/_core/{_FILE}"
            build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _compile(scratch: str) -> str:
    from Cython.Build import cythonize
    from setuptools import Distribution, Extension

    # Fusing a product into a sum would round differently from Python. MSVC does not do that.
    flags = [] if sys.platform == "win32" else ["-O3", "-g0", "-ffp-contract=off"]
    flags += ["-fno-plt"] if sys.platform == "linux" else []
    extension = Extension(
        "desgrad._core.extension",
        ["desgrad/_core/extension.pyx"],
        define_macros=[
            ("CHECKSUM", f"{runpy.run_path(str(_FOLDER / 'sources.py'))['checksum']()}u")
        ],
        extra_compile_args=flags,
    )
    modules = cythonize([extension], build_dir=scratch, quiet=True)
    command = Distribution({"ext_modules": modules}).get_command_obj("build_ext")
    command.build_lib = command.build_temp = scratch
    command.ensure_finalized()
    command.run()
    return command.get_ext_fullpath(extension.name)

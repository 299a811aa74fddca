"""Choosing between the compiled core and the Python that defines it."""

import functools
import importlib
import os
from typing import Any, TypeVar

from desgrad._core.sources import checksum
from desgrad._errors import InputError

Definition = TypeVar("Definition")


def _load() -> tuple[Any, str]:
    """The extension, or else None and the reason."""
    wanted = os.environ.get("DESGRAD_CORE", "").strip().lower()
    if wanted not in ("", "python", "compiled"):
        raise InputError(f"DESGRAD_CORE is {wanted!r}. Set it to python or compiled, or unset it.")
    if wanted == "python":
        return None, "DESGRAD_CORE asks for it"
    try:
        extension = importlib.import_module("desgrad._core.extension")
    except ModuleNotFoundError:
        obstacle = "was not built"
    except Exception as error:
        obstacle = f"does not load ({error})"
    else:
        if checksum() == extension.CHECKSUM:
            return extension, ""
        obstacle = "was built from other sources"
    reason = f"the extension {obstacle}; install desgrad again where there is a C compiler"
    if wanted == "compiled":
        raise InputError(f"DESGRAD_CORE asks for the compiled core, but {reason}.")
    return None, reason


_EXTENSION, _REASON = _load()
IS_COMPILED = _EXTENSION is not None
CORE = "compiled core" if IS_COMPILED else f"Python core: {_REASON}"


def compiled_twin(definition: Definition) -> Definition:
    """Replace a class or function by its namesake in the extension, if that is in use.

    A compiled function serves the usual case, and passes every other on to its definition.
    """
    if _EXTENSION is None:
        return definition
    original: Any = definition
    twin = getattr(_EXTENSION, original.__name__)
    _EXTENSION.definitions[original.__name__] = original
    if not isinstance(original, type):
        functools.update_wrapper(twin, original)
    return twin

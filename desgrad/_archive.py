"""The container of a saved run: a zip file of one JSON document and its arrays.

docs/saved-format.md describes the format. Nothing in it names code to run or a module to import.
"""

import contextlib
import dataclasses
import hashlib
import json
import math
import os
import secrets
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy import sparse

from desgrad import __version__
from desgrad._errors import InputError

VERSION = 5  # each version has only added fields, whose defaults serve for the earlier ones
DOCUMENT = "desgrad.json"
_TYPE = "$type"  # a user's own key that starts with $ gets another


def write(path: str | os.PathLike[str], contents: Mapping[str, Any]) -> None:
    """Dataclasses are stored by their fields, under the name of their class."""
    arrays: dict[str, np.ndarray] = {}
    heading = {"version": VERSION, "written_by": __version__}
    text = json.dumps(heading | _encoded(contents, arrays), allow_nan=False)
    with _replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(DOCUMENT, text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():  # random numbers hardly compress
            with archive.open(name, "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(file: BinaryIO, classes: Mapping[str, Callable[..., Any]]) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        text, arrays = archive.read(DOCUMENT), {}
        if (version := json.loads(text)["version"]) > VERSION:
            raise InputError(
                f"it has format version {version}, and desgrad {__version__} reads up to "
                f"{VERSION}. Upgrade desgrad"
            )

        def array(file: str) -> np.ndarray:
            if file not in arrays:
                with archive.open(file) as member:
                    arrays[file] = np.lib.format.read_array(member, allow_pickle=False)
                    member.read()  # the checksum is tested at the end
            return arrays[file]

        makers: dict[str, Callable[..., Any]] = {"array": array, "sparse": _sparse, **classes}
        makers |= {
            "float": lambda text: float(text),
            "range": lambda start, stop: range(start, stop),
        }

        def decoded(entries: dict[str, Any]) -> Any:
            kind = entries.pop(_TYPE, None)
            entries = {key.removeprefix("$"): value for key, value in entries.items()}
            return entries if kind is None else makers[kind](**entries)

        return json.loads(text, object_hook=decoded)


def _sparse(data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: list[int]) -> Any:
    matrix = sparse.csc_array((data, indices, indptr), tuple(shape))
    matrix.check_format()  # SciPy's compiled code trusts the indices
    return matrix


def _encoded(thing: Any, arrays: dict[str, np.ndarray]) -> Any:
    def typed(kind: str, entries: Mapping[str, Any]) -> dict[str, Any]:
        return {_TYPE: kind} | _encoded(entries, arrays)

    thing = thing.item() if isinstance(thing, np.generic) else thing
    if isinstance(thing, float) and not math.isfinite(thing):
        return typed("float", {"text": str(thing)})
    if thing is None or isinstance(thing, str | int | float):
        return thing
    if isinstance(thing, np.ndarray):
        array = thing if thing.flags.forc else thing.copy("K")  # its order decides how sums round
        digest = hashlib.sha256(f"{array.dtype}{array.shape}{array.strides}".encode())
        digest.update(array.ravel("K").data)
        arrays.setdefault(name := f"{digest.hexdigest()[:32]}.npy", array)
        return typed("array", {"file": name})
    if sparse.issparse(thing):
        return typed(
            "sparse", {x: getattr(thing, x) for x in ("data", "indices", "indptr", "shape")}
        )
    if isinstance(thing, range):
        return typed("range", {"start": thing.start, "stop": thing.stop})
    if dataclasses.is_dataclass(thing):
        fields = {each.name: getattr(thing, each.name) for each in dataclasses.fields(thing)}
        return typed(type(thing).__name__, fields)
    if isinstance(thing, Mapping):
        return {"$" * key.startswith("$") + key: _encoded(x, arrays) for key, x in thing.items()}
    return [_encoded(each, arrays) for each in thing]


@contextlib.contextmanager
def _replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Write beside the file, and put the result in its place only once that is whole."""
    target = Path(path).resolve()
    draft = target.parent / f".desgrad-{secrets.token_hex(4)}.partial"
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise OSError(0, "it is a folder or a device, or is read-only")
        with draft.open("xb") as file:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a file in a folder that exists, is "
            "yours and has room. Nothing was changed."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()

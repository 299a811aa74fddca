"""`dg.load`: a saved run, or a result that was pickled."""

import os
import pickle
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

from desgrad import _archive
from desgrad._activities.network import ActivityNetwork
from desgrad._analysis.difference import Difference
from desgrad._analysis.evidence import Evidence, Further
from desgrad._analysis.linear import Linear
from desgrad._analysis.lines import Lines
from desgrad._analysis.pooled import PooledEvidence, Summary
from desgrad._analysis.run import Run
from desgrad._analysis.sample import Sample
from desgrad._analysis.slices import Slices
from desgrad._analysis.store import Refusal, Store
from desgrad._analysis.summarised import SummarisedEvidence
from desgrad._analysis.timeline import Timeline
from desgrad._analysis.unbiased import AimedEvidence, BlendedEvidence, ConditionalEvidence
from desgrad._errors import InputError
from desgrad._funds.network import FundsNetwork
from desgrad._loading.pickles import KnownClassesOnly
from desgrad._queues.network import QueueNetwork
from desgrad._simulation.recording import Plan
from desgrad._studies.rerun import Rerun

# Their names and fields are the file format: changing one takes a new version and a migration.
_EVIDENCE = Evidence, SummarisedEvidence, PooledEvidence, Summary
_KERNEL_FREE = ConditionalEvidence, AimedEvidence, BlendedEvidence
_PARTS = Sample, Slices, Timeline, Further, Difference, Linear, Lines, Refusal, Plan
_CLASSES = {each.__name__: each for each in (*_EVIDENCE, *_KERNEL_FREE, *_PARTS)}
_NETWORKS = {each.__name__: each for each in (QueueNetwork, ActivityNetwork, FundsNetwork)}


def load(path: str | os.PathLike[str]) -> Any:
    """Open a `Run` that `run.save()` wrote. That needs no model, and runs no code from the file.

    It also opens a pickled result, such as a `Run` or an `Estimate`, unless that holds a model's
    own code.

    Args:
        path: the file to open.
    """
    try:
        with Path(path).open("rb") as file:
            if _is_pickle(file):
                return KnownClassesOnly(file, _CLASSES.values()).load()
            return _run(_archive.read(file, _CLASSES))
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        problem = f"{error.strerror}. Check the path"
    except InputError as error:
        problem = str(error).rstrip(".")
    except Exception as error:  # a damaged file can fail in any way
        problem = (
            f"it is damaged, or was not written by run.save() ({type(error).__name__}: {error}). "
            "Copy it again, or repeat the run with its seed"
        )
    raise InputError(f"Cannot open {path}: {problem}.")


def is_stored_result(path: str) -> bool:
    """As opposed to a table, which may be a zip file too."""
    if path.endswith(".desgrad") or not os.path.isfile(path):  # a pipe can be read only once
        return path.endswith(".desgrad")
    try:
        with Path(path).open("rb") as file:
            return _is_pickle(file) or _archive.DOCUMENT in zipfile.ZipFile(file).namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def _is_pickle(file: BinaryIO) -> bool:
    start = file.read(2)
    file.seek(0)
    return b"\x80\x02" <= start <= bytes([0x80, pickle.HIGHEST_PROTOCOL])


def _run(saved: dict[str, Any]) -> Run:
    store = Store(saved["outputs"], None, saved["evidence"], saved["too_few"])
    if recipe := saved["recipe"]:
        network = _NETWORKS[recipe.pop("network")](**recipe.pop("arguments"))
        store.source = Rerun(network, **recipe)
    return Run(store, *(saved[key] for key in ("params", "seed", "status", "engine", "is_network")))

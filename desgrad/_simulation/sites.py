"""Places in the user's code, to say where something happened."""

import dis
import functools
import linecache
import os
import sysconfig
from types import CodeType, FrameType

from desgrad._errors import PACKAGE_FOLDER

_LIBRARIES = {"simpy", "numpy", "pandas", "scipy"}
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
_COMPARE_OP = dis.opmap["COMPARE_OP"]

Site = tuple[CodeType, int] | None  # a function and an offset into its bytecode


@functools.cache
def is_users_file(path: str) -> bool:
    if path.startswith(PACKAGE_FOLDER):
        return path.endswith("demo.py")
    _, found, rest = path.rpartition("-packages" + os.sep)
    if found:
        return rest.split(os.sep)[0] not in _LIBRARIES
    return not path.startswith((_STANDARD_LIBRARY, "<frozen"))


def is_users(code: CodeType) -> bool:
    return is_users_file(code.co_filename)


def site_of(frame: FrameType | None) -> Site:
    while frame is not None:
        code = frame.f_code
        if is_users_file(code.co_filename):
            return code, frame.f_lasti
        if code.co_qualname == "Runner.run":  # above this is whoever called the experiment
            break
        frame = frame.f_back
    return None


def site_of_error(error: BaseException) -> Site:
    """SimPy raises a copy of a process's error, so the first cause has the line."""
    while error.__cause__ is not None:
        error = error.__cause__
    site, entry = None, error.__traceback__
    while entry is not None:
        if is_users(entry.tb_frame.f_code):
            site = entry.tb_frame.f_code, entry.tb_lasti
        entry = entry.tb_next
    return site


def describe(site: Site) -> str:
    """`file:line (source)`."""
    if site is None:
        return "a line outside the model"
    code, offset = site
    line = next(line for start, end, line in code.co_lines() if start <= offset < end)
    source = linecache.getline(code.co_filename, line or 0).strip()
    path = code.co_filename
    if path.startswith(os.getcwd() + os.sep):
        path = os.path.relpath(path)
    return f"{path}:{line}" + (f" (`{source}`)" if source else "")


@functools.lru_cache(maxsize=1024)
def calls(site: Site, names: frozenset[str]) -> bool:
    """Whether it is a call of a function or method with one of these names."""
    if site is None:
        return False
    code, offset = site
    *earlier, call = (each for each in dis.get_instructions(code) if each.offset <= offset)
    if "CALL" not in call.opname or call.positions is None:
        return False
    # What is called is the last name to be loaded by an expression that starts where the call does.
    start = call.positions.lineno, call.positions.col_offset
    named = [
        x for x in earlier if x.positions and (x.positions.lineno, x.positions.col_offset) == start
    ]
    loads = [x for x in named if x.opname.startswith("LOAD") and isinstance(x.argval, str)]
    return bool(loads) and loads[-1].argval in names


def is_plain_comparison(site: Site) -> bool:
    """True for `a < b` as written, False for a comparison inside min(), max() or sorted()."""
    return site is not None and site[0].co_code[site[1]] == _COMPARE_OP

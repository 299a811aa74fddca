"""Vectors of parameters. The entries of `times` are the parameters "times[0]", "times[1]", ..."""

from collections.abc import Iterator, Mapping
from typing import Any

from desgrad._errors import InputError, finite_number


class Parameters(dict[str, Any]):
    """Values by name. It also gives a vector from its entries, and an entry from its vector."""

    def __missing__(self, name: str) -> Any:
        flat = flattened(self)
        if name in flat:
            return flat[name]
        if f"{name}[0]" not in flat:
            raise KeyError(name)
        return [flat[each] for each in entries_of(name, flat)]


def is_vector(value: object) -> bool:
    is_array = getattr(value, "ndim", 0) > 0 and not hasattr(value, "columns")
    return is_array or isinstance(value, list | tuple | range | Mapping)


def parts(name: str, vector: Any) -> Iterator[tuple[str, Any]]:
    labels = vector.index if hasattr(vector, "iloc") else [0]
    is_named = isinstance(vector, Mapping) or all(isinstance(each, str) for each in labels)
    pairs = vector.items() if is_named else enumerate(vector)
    return ((f"{name}[{key}]", value) for key, value in pairs)


def flattened(given: Mapping[str, Any]) -> dict[str, Any]:
    """A single entry overrides the same one of a vector."""
    flat: dict[str, Any] = {}
    for name, value in given.items():
        if not is_vector(value):
            flat[name] = value
            continue
        if not len(value):
            raise InputError(f"The vector {name!r} is empty. Give it numbers, or leave it out.")
        entries = flattened(dict(parts(name, value))).items()
        flat |= {key: flat.pop(key, x) for key, x in entries}
    return flat


def entries_of(name: str, names: Any) -> list[str]:
    """Those of the names that it stands for."""
    return [name] if name in names else [each for each in names if each.startswith(f"{name}[")]


def numbers_for(label: str, given: Any, names: Any = ()) -> dict[str, float]:
    """By parameter. One number for a vector among `names` stands for each of its entries."""
    if not hasattr(given, "items"):
        raise InputError(
            f"{label} must be a dict of parameter names and numbers, but it is {given!r}."
        )
    flat = flattened(given)
    spread = {each: x for name, x in flat.items() for each in entries_of(name, names) or [name]}
    spread |= {name: x for name, x in flat.items() if name in spread}
    return {name: finite_number(f"{label}[{name!r}]", value) for name, value in spread.items()}

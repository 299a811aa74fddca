"""Arrays of tagged numbers, which to all other code are arrays of floats.

The tagged numbers are kept beside the floats, in an array of objects called the boxes. What is done
to the floats is done to the boxes too, where NumPy can do it. Compiled code sees only the floats.
"""

from __future__ import annotations

import functools
import numbers
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from desgrad._tags.node import Node, note_mean
from desgrad._tags.numerical import through
from desgrad._tags.rules import COMPARISONS
from desgrad._tags.ufuncs import KNOWN, apply_ufunc

_SAME = 1e-9  # of the largest result; objects are summed in another order than floats are
_QUICK_ON_OBJECTS = {np.add, np.subtract, np.multiply, np.negative}  # and they never raise
_STEPS = {"floor", "ceil", "rint", "trunc", "sign", "floor_divide", "round", "around", "fix"}
_MEANS = "mean", "nanmean", "average"
_IN_PLACE = {"copyto", "put", "putmask", "place", "fill_diagonal", "sort", "fill", "partition"}
_METHODS = (
    "reshape ravel flatten transpose swapaxes squeeze copy take repeat compress diagonal sum mean "
    "std var min max cumsum cumprod prod dot clip trace astype sort fill put partition"
)


def follow_ufunc(owner: Any, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
    if any(map(is_foreign, inputs)):
        return NotImplemented
    call, name, (out, *_) = getattr(ufunc, method), ufunc.__name__, options.pop("out", [None])
    if method == "at" and isinstance(inputs[0], TaggedArray):
        boxes, index, operands = boxed(inputs[0]), inputs[1], inputs[2:]
        _on_objects(call, (boxes, index, *map(boxed, operands)), {})
        return call(*untagged(inputs))
    if ufunc is np.divmod and out is None:
        return np.floor_divide(*inputs), np.remainder(*inputs)
    if method == "at" or ufunc.nout > 1:
        return follow(call, *inputs, **options, **({} if out is None else {"out": (out, *_)}))
    kinds = {np.asarray(each).dtype.kind for each in inputs}
    if name in KNOWN and method == "__call__" and not options and kinds <= set("fiubO"):
        boxes = _elementwise(ufunc, [boxed(each) for each in inputs])
        result = boxes if "O" in kinds or not np.ndim(boxes) else tagged_array(boxes)
        if name in COMPARISONS and np.ndim(boxes):
            result = boxes.astype(bool)
    elif "O" in kinds:
        result = call(*map(boxed, inputs), **options)
    elif name in _STEPS:
        result = call(*untagged(inputs), **options)
    elif method == "__call__" and not options and ufunc.signature is None:
        result = _by_numbers(ufunc, inputs)
    else:
        result = follow(call, *inputs, **options)
    if isinstance(owner, TaggedArray) and np.asarray(result).dtype == bool:
        owner.show_to_observer()
    if out is None:
        return result
    np.copyto(
        out, boxed(result) if out.dtype == object else result, where=options.get("where", True)
    )
    return out


class TaggedArray(np.ndarray):
    _boxes: np.ndarray | None = None  # a view that compiled code made has none

    __array_ufunc__ = follow_ufunc

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return follow(function, *arguments, **options)

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        if self._boxes is None or self._boxes.shape != self.shape:
            return found
        boxes = self._boxes[index]
        if isinstance(found, TaggedArray):
            found._boxes = boxes
            return found
        return boxes if isinstance(boxes, Node) and boxes == float(found) else found

    def __setitem__(self, index: Any, value: Any) -> None:
        if self._boxes is not None and self._boxes.shape == self.shape:
            self._boxes[index] = boxed(value) if isinstance(value, TaggedArray) else value
        super().__setitem__(index, value)

    @property
    def T(self) -> Any:
        return self.transpose()

    def tolist(self) -> Any:
        return boxed(self).tolist()

    def item(self, *index: Any) -> Any:
        return boxed(self).item(*index)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Any:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            (tagged_array, (boxed(self),)) if self.dtype == float else untagged(self).__reduce__()
        )

    def __repr__(self) -> str:
        return repr(untagged(self))

    def __str__(self) -> str:
        return str(untagged(self))

    def show_to_observer(self) -> None:
        """NumPy's samplers test their arguments, which is the only sign that they read them."""
        boxes = () if self._boxes is None else self._boxes.flat
        tagged = next((each for each in boxes if isinstance(each, Node)), None)
        if tagged is not None and tagged._tape.observer is not None:
            for each in (x for x in boxed(self).flat if isinstance(x, Node)):
                tagged._tape.observer.converted(each, sys._getframe(2))


def _method(name: str) -> Callable[..., Any]:
    return lambda *arguments, **options: follow(getattr(np.ndarray, name), *arguments, **options)


for _name in _METHODS.split():
    setattr(TaggedArray, _name, _method(_name))


class TaggedList(list[Any]):
    """A list whose tags NumPy's functions keep."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return TaggedList(found) if type(index) is slice else found

    def __add__(self, other: Any) -> Any:
        return TaggedList([*self, *other]) if isinstance(other, list) else NotImplemented

    def __radd__(self, other: Any) -> Any:
        return TaggedList([*other, *self]) if isinstance(other, list) else NotImplemented

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*_as_arrays(inputs), **options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return function(*_as_arrays(arguments), **_as_arrays(options))


def tagged_array(numbers: Any) -> Any:
    """From numbers that may be tagged. If they are an array of objects, it shares that."""
    boxes = numbers if _is_objects(numbers) else objects(numbers)
    array = boxes.astype(float).view(TaggedArray)
    array._boxes = boxes
    return array


def float_array(numbers: list[Any]) -> Any:
    """A tagged array if any of them has tags, or else a plain one."""
    return tagged_array(numbers) if tags_in(numbers) else np.array(numbers, float)


def boxed(x: Any) -> Any:
    """As objects, which also hides tags from NumPy's dispatch."""
    if isinstance(x, Node):
        return np.array(x, object)
    if isinstance(x, list | tuple) and tags_in(x):
        return objects(x)
    if not isinstance(x, TaggedArray):
        return x
    floats = x.view(np.ndarray)
    if x._boxes is None or x._boxes.shape != x.shape:
        return floats.astype(object) if floats.dtype == float else floats
    if (is_stale := x._boxes.astype(float) != floats).any():  # compiled code has written to it
        x._boxes[is_stale] = floats[is_stale]
    return x._boxes


def _boxed_if_array(x: Any) -> Any:
    return boxed(x) if isinstance(x, TaggedArray) else x


def objects(x: Any) -> np.ndarray:
    """Any numbers as an array of objects, with their tags."""
    if not (isinstance(x, list) and all(issubclass(kind, float) for kind in set(map(type, x)))):
        x = _mapped(_boxed_if_array, x.to_numpy() if hasattr(x, "to_numpy") else x)
    return np.array(list(x) if type(x) is TaggedList else x, object)


def tags_in(x: Any) -> list[Any]:
    """The tagged numbers in any arguments."""
    if isinstance(x, dict):
        x = list(x.values())
    elif _is_objects(x := x.to_numpy() if hasattr(x, "to_numpy") else _boxed_if_array(x)):
        x = x.ravel().tolist()
    if not isinstance(x, list | tuple):
        return [x] if isinstance(x, Node) else []
    if {float, int, str}.issuperset(map(type, x)):
        return []
    return [own for each in x for own in ([each] if isinstance(each, Node) else tags_in(each))]


def is_foreign(x: Any) -> bool:
    """A Series, say, which will call again with its own array."""
    return hasattr(x, "__array_ufunc__") and not isinstance(x, np.ndarray | Node | TaggedList)


def follow(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """What the function gives for plain floats, with tags if they can be had."""
    name = getattr(function, "__name__", "")
    boxes = _mapped(_boxed_if_array, (arguments, options))  # before anything changes in place
    result = function(*untagged(arguments), **untagged(options))
    is_in_place = result is None and name in _IN_PLACE and _is_objects(boxes[0][0])
    if name in _STEPS or not (is_in_place or _holds_floats(result)):
        wants_objects = _is_objects(result) and name == "astype"
        return boxes[0][0].copy() if wants_objects else result
    found = _on_objects(function, *boxes)
    if is_in_place or options.get("out") is not None:
        return options.get("out")
    if type(result) in (tuple, list) and type(found) is type(result):
        parts = zip(result, found, strict=True)
        return type(result)(_with_boxes(x, own) if _agree(x, own) else x for x, own in parts)
    if isinstance(result, tuple | list):
        return result
    found = found if _agree(result, found) else None
    result = _with_boxes(result, found, function, arguments, options)
    return note_mean(result, boxes[0][0]) if name in _MEANS and boxes[0] else result


def follow_numerically(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """For a function that is known to take nothing but plain floats."""
    result = function(*untagged(arguments), **untagged(options))
    if not _holds_floats(result) or isinstance(result, tuple | list):
        return result
    return _with_boxes(result, None, function, arguments, options)


def _on_objects(function: Callable[..., Any], arguments: tuple, options: dict[str, Any]) -> Any:
    if function is np.ndarray.astype:
        return arguments[0].copy()
    if function is np.concatenate:
        arguments = list(map(boxed, arguments[0])), *arguments[1:]
    if function in (np.where, np.append):  # they would make a float of a single number
        arguments = tuple(map(boxed, arguments))
    try:
        with np.errstate(all="ignore"):
            return function(*arguments, **{k: x for k, x in options.items() if k != "dtype"})
    except Exception:  # much of NumPy refuses objects, and in many ways
        return None


def _with_boxes(result: Any, boxes: Any, function: Any = None, *given: Any) -> Any:
    if boxes is None:
        leaves: list[Any] = []
        _mapped(lambda x: leaves.extend(boxed(x).flat), given)
        boxes = through(functools.partial(_called_at, function, given), leaves, result)
    if not isinstance(result, np.ndarray):
        single = boxes[()] if isinstance(boxes, np.ndarray) else boxes
        return single if isinstance(single, Node) else result
    array = result.view(TaggedArray)
    array._boxes = np.asarray(boxes, object)
    if (is_rounded := np.abs((floats := array._boxes.astype(float)) - result) > 0).any():
        result[is_rounded] = floats[is_rounded]
    return array


def _called_at(function: Callable[..., Any], given: Any, values: np.ndarray) -> Any:
    taken = 0

    def next_values(x: Any) -> Any:
        nonlocal taken
        if isinstance(x, Node):
            return float(values[(taken := taken + 1) - 1])
        return values[taken : (taken := taken + x.size)].reshape(x.shape).astype(x.dtype)

    arguments, options = _mapped(next_values, given)
    return function(*arguments, **options)


def _elementwise(ufunc: np.ufunc, inputs: list[Any]) -> Any:
    if ufunc in _QUICK_ON_OBJECTS:
        return ufunc(*inputs)
    return np.frompyfunc(functools.partial(apply_ufunc, ufunc), ufunc.nin, 1)(*inputs)


def _by_numbers(ufunc: np.ufunc, inputs: tuple) -> Any:
    """An elementary function that has no rule."""
    result = ufunc(*untagged(inputs))
    if not _holds_floats(result):
        return result
    each = np.frompyfunc(functools.partial(follow_numerically, ufunc), ufunc.nin, 1)
    with np.errstate(all="ignore"):
        return _with_boxes(result, each(*map(boxed, inputs)))


def _agree(result: Any, boxes: Any) -> bool:
    if not _holds_floats(result) or not (isinstance(boxes, Node) or _is_objects(boxes)):
        return False
    try:
        floats = np.asarray(boxes, float)
    except (TypeError, ValueError):
        return False
    if floats.shape != np.shape(result):
        return False
    sizes = np.abs(floats[np.isfinite(floats)])
    with np.errstate(invalid="ignore"):
        return not (np.abs(floats - result) > _SAME * sizes.max(initial=0)).any()


def _holds_floats(result: Any) -> bool:
    if isinstance(result, tuple | list):
        return any(map(_holds_floats, result))
    return isinstance(result, float) or (type(result) is np.ndarray and result.dtype == float)


def _is_objects(x: Any) -> bool:
    return isinstance(x, np.ndarray) and x.dtype == object


def _mapped(change: Callable[[Any], Any], x: Any) -> Any:
    """Arguments, with each tagged number and array in them changed."""
    if isinstance(x, Node | TaggedArray):
        return change(x)
    if type(x) in (list, TaggedList, tuple):
        return (tuple if type(x) is tuple else list)([_mapped(change, each) for each in x])
    return {key: _mapped(change, each) for key, each in x.items()} if type(x) is dict else x


def untagged(x: Any) -> Any:
    return _mapped(lambda own: own.real if isinstance(own, Node) else own.view(np.ndarray), x)


def _as_arrays(x: Any) -> Any:
    if isinstance(x, TaggedList):
        is_numbers = all(isinstance(each, numbers.Real | TaggedList) for each in x)
        return tagged_array(x) if is_numbers else list(x)
    if type(x) in (list, tuple):
        return type(x)(map(_as_arrays, x))
    return {key: _as_arrays(each) for key, each in x.items()} if type(x) is dict else x

"""Which numbers of a plan are parameters, and how the durations follow them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from desgrad._activities.description import Activity
from desgrad._activities.headings import POINTS
from desgrad._errors import InputError
from desgrad._tags.functions import log

_SHAPES = ("k", "shape", "sigma")
_LABELS = dict(zip(("low", "mode", "high"), POINTS, strict=True))


@dataclass(frozen=True)
class Durations:
    """By means, an activity's whole distribution stretches with its mean. A milestone has none."""

    by_means: bool

    def names(self, activity: Activity) -> list[str | None]:
        """The parameter that gives each of the form's numbers, if one does."""
        form = activity.form
        if self.by_means or not activity.mean:
            return [None] * len(form.keys)
        own = {key: f"{activity.name}.{_LABELS.get(key, key)}" for key in form.keys}
        own["mean"] = activity.name
        return [None if key in form.constants else own[key] for key in form.keys]

    def parameters(self, activities: Sequence[Activity]) -> dict[str, float]:
        if self.by_means:
            return {each.name: each.mean for each in activities if each.mean}
        pairs = (zip(self.names(each), each.numbers, strict=True) for each in activities)
        return {name: number for own in pairs for name, number in own if name}

    def numbers(self, activity: Activity, params: Mapping[str, Any]) -> list[Any]:
        if not self.by_means or not activity.mean:
            pairs = zip(self.names(activity), activity.numbers, strict=True)
            return [params[name] if name else number for name, number in pairs]
        factor = params[activity.name] / activity.mean
        pairs = zip(activity.form.keys, activity.numbers, strict=True)
        return [_stretched(str(key), number, factor) for key, number in pairs]

    def require_valid(self, activities: Sequence[Activity], params: Mapping[str, float]) -> None:
        for each in activities:
            try:
                if self.by_means and each.mean and params[each.name] <= 0:
                    raise InputError(f"the mean must be above zero, not {params[each.name]:g}.")
                each.form.require_valid(*self.numbers(each, params))
            except InputError as error:
                raise InputError(f"Activity {each.name!r}: {error}") from None


def _stretched(key: str, number: float, factor: Any) -> Any:
    if key == "mu":
        return number + log(factor)
    return number if key in _SHAPES else number / factor if key == "rate" else number * factor

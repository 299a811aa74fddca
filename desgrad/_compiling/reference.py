"""A named tuple that compiled functions pass on by its address.

Numba passes a tuple as all its members, which for a few dozen arrays costs more than a small
function does. A reference has the same attributes, and is good until its maker returns.
The maker must only pass it on, to a function that is not inlined.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model


class _Reference(types.Type):
    def __init__(self, members: Any) -> None:
        self.members = members
        super().__init__(f"Reference({members.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.members


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.members).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return dict(zip(kind.members.fields, kind.members.types, strict=True)).get(name)


@lower_getattr_generic(_Reference)
def _attribute(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    place = cgutils.gep_inbounds(builder, pointer, 0, kind.members.fields.index(name))
    return _load_constant(builder, place)


def _load_constant(builder: Any, pointer: Any) -> Any:
    """Field by field, each marked so that no store makes the optimiser load it again."""
    kind = pointer.type.pointee
    if not hasattr(kind, "elements"):
        loaded = builder.load(pointer)
        loaded.set_metadata("invariant.load", builder.module.add_metadata([]))
        return loaded
    whole = kind(None)
    for at in range(len(kind.elements)):
        field = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, at))
        whole = builder.insert_value(whole, field, at)
    return whole


@intrinsic
def by_reference(context: Any, members: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(members)(members), generate

"""Many small functions, compiled as one program.

Numba optimises each function anew together with all that it calls, which for a hundred that call
one another takes minutes. Parts go unoptimised into one library, which is finished when an ordinary
compiled function calls one of them. So a process has one such program, with one way in.

Parts allocate nothing, which spares all reference counting. The whole numbers that they are passed
are rows of arrays: unsigned, of 32 bits, and so never tested for counting from the end.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import compiler
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _library() -> Any:
    library = cpu_target.target_context.codegen().create_library("parts")
    add = library.add_ir_module

    def add_with_attributes(module: Any) -> None:
        for each in (x for x in module.functions if "desgrad" in x.name and not x.is_declaration):
            each.attributes.add("optsize")  # vectors do not pay for loops of a few turns
            if "alwaysinline" not in each.attributes:
                each.attributes.add("noinline")
        add(module)

    library.add_ir_module = add_with_attributes
    return library


@functools.cache
def _compiled(function: Any, arguments: tuple[Any, ...], is_inlined: bool) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", is_inlined
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, _library())


def _register(function: Function, is_inlined: bool) -> Function:
    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            plain = (
                types.uint32 if x in types.integer_domain else x
                for x in map(types.unliteral, arguments)
            )
            return _compiled(function, tuple(plain), is_inlined).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        described = _compiled(function, signature.args, is_inlined).fndesc
        if context.active_code_library is not _library():
            for each in _library().get_defined_functions():
                each.linkage = "external" if each.name == described.mangled_name else "internal"
            context.add_linking_libs([_library()])
        return context.call_internal(builder, described, signature, arguments)

    infer_global(function, types.Function(Typing))
    return function


def part(function: Function) -> Function:
    return _register(function, is_inlined=False)


def inlined(function: Function) -> Function:
    """For a part that is tiny, or is called from one place."""
    return _register(function, is_inlined=True)

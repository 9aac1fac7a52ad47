"""How one kernel calls another.

Numba would optimise each callee, give it machine code and a wrapper for Python, and then do most of that again in each
caller. Here a callee is only lowered to LLVM's language. A kernel that Python calls is optimised once, with all of its
callees, and they are private to it.
"""

# mypy: disable-error-code="misc, no-untyped-call, untyped-decorator, attr-defined, assignment, override"

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import compiler, imputils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

_OURS = "_ZN9pmwa_dask"  # the start of the symbols of this package's functions


class _Lowered(JITCodeLibrary):
    """One callee, as it was lowered."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Lowered):
    """A kernel that Python calls."""

    def finalize(self) -> None:
        JITCodeLibrary.finalize(self)

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith(_OURS) and function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
                if not any(b"alwaysinline" in attribute for attribute in function.attributes):
                    function.add_function_attribute("noinline")  # its loops get all the registers
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class WholeCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def subroutine_type(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """What that function is to the kernels that call it."""

    @functools.cache
    def lowered(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, options | {"nopython": True, "no_cpython_wrapper": True})
        flags.no_compile = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _Lowered(target.codegen(), function.__qualname__)
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Template(AbstractTemplate):
        key = staticmethod(lowered)

        def generic(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
            found = lowered(tuple(map(types.unliteral, arguments)))
            return found.signature.replace(pysig=inspect.signature(function))

    @lower_builtin(lowered, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = lowered(signature.args)
        # Each comes after one of its callers, because the linker drops what nothing has called yet.
        for library in dict.fromkeys([callee.library, *callee.library._linking_libraries]):
            context.active_code_library.add_linking_library(library)
        result = context.call_internal(builder, callee.fndesc, signature, values)
        return imputils.impl_ret_new_ref(context, builder, signature.return_type, result)

    return types.Function(Template)

"""Compiling a kernel for other kernels to call, and no further than they need.

numba would optimise each function together with all that it calls, and make machine code of it. So
the deepest kernels would be compiled again at every level above them, which took most of a first
run. A fragment stays as LLVM's own code. Only an entry is optimised, once, with all its fragments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding
from numba.core import codegen, compiler
from numba.core.registry import cpu_target

from tdn_ray.kernels.compiler import cache


class Fragment(NamedTuple):
    signature: Any
    descriptor: Any  # numba's, of the function
    library: Any


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """numba would set up its passes for each function that is only declared, too."""
        module.data_layout = self._codegen._data_layout
        for function in (each for each in module.functions if not each.is_declaration):
            passes, builder = self._codegen._function_pass_manager()
            passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """LLVM may change how a function is called only if it knows that it sees every caller."""
        for function in self._final_module.functions:
            if function.linkage == llvmlite.binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def _compile_bytecode(self) -> Any:
        state = self.state
        if state.library is None:
            state.library = _EntryLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        # numba numbers functions as they come, so two processes could give one name two meanings.
        kind = f"{state.flags.no_cpython_wrapper} {state.args}"
        state.func_id.unique_id = int(cache.digest(kind), 16)
        return super()._compile_bytecode()


def stored_fragment(function: Callable[..., Any], types: tuple[Any, ...]) -> Fragment | None:
    def rebuild(stored: Any) -> Fragment:
        signature, descriptor, bitcode = stored
        library = _new_library(function)
        library._final_module, library._finalized = llvmlite.binding.parse_bitcode(bitcode), True
        return Fragment(signature, descriptor, library)

    return cache.load(cache.path_for(function, types, "fragment"), rebuild)


def new_fragment(
    function: Callable[..., Any], types: tuple[Any, ...], options: dict[str, object]
) -> Fragment:
    flags, library = compiler.Flags(), _new_library(function)
    cpu_target.options.parse_as_flags(flags, options | {"no_cpython_wrapper": True})
    flags.no_compile = True
    contexts = cpu_target.typing_context, cpu_target.target_context
    result = compiler.compile_extra(
        *contexts, function, types, None, flags, {}, library, KernelCompiler
    )
    library._ensure_finalized()
    result.fndesc.typemap = result.fndesc.calltypes = None  # they cannot be pickled
    stored = result.signature, result.fndesc, library._final_module.as_bitcode()
    cache.save(cache.path_for(function, types, "fragment"), stored)
    return Fragment(result.signature, result.fndesc, library)


def _new_library(function: Callable[..., Any]) -> Any:
    return _Library(cpu_target.target_context.codegen(), function.__qualname__)

"""Compiling a kernel for other kernels to call, as far as LLVM's code and not to machine code.

numba would optimise each function together with all that it calls, and make machine code of it. So
the deepest kernels would be compiled again at every level above them, which took most of a first
run. A fragment stays as LLVM's own code. Only an entry is optimised, once, with all its fragments.

An *entry* is a kernel that Python calls. A *fragment* is a kernel as other kernels call it.

A *library* is numba's holder of one function's LLVM module. To finalise a library, numba links in
those of the callees, and then calls `_optimize_final_module` and `_finalize_final_module`.

Each "If broken" names the symptom, or the test that fails, if a change in numba breaks that code.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding as llvm
from numba.core import codegen, compiler
from numba.core.funcdesc import FunctionDescriptor
from numba.core.registry import cpu_target
from numba.core.typing import Signature

from tdn_ray.kernels.compiler import cache
from tdn_ray.kernels.compiler.cache import ArgumentTypes


class _FragmentLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that is linked with its callees, but is not made into machine code."""

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Run numba's passes for single functions, but only on those that have a body.

        numba would take the time to set up its passes for each function that is only declared.
        If broken: `test_numba_calls_each_override` fails.
        """
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """Leave inlining and the other passes over the whole module to the entry.

        If broken: `test_only_an_entry_is_optimised_and_becomes_machine_code` fails.
        """

    def _finalize_final_module(self) -> None:
        """Mark the library as finished, without making machine code of it.

        If broken: `test_only_an_entry_is_optimised_and_becomes_machine_code` fails.
        """
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that becomes machine code, with a private copy of each fragment that it calls."""

    def _optimize_final_module(self) -> None:
        """Make the fragments private to this module, and then optimise it as numba does.

        numba links callees as `linkonce_odr`, which other modules may call too. LLVM may change
        how a function is called only if it knows that it sees every caller.
        If broken: `test_an_entry_has_its_fragments_to_itself` fails.
        """
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """numba's compiler, with our library for entries and with symbols that can be cached."""

    def _compile_bytecode(self) -> compiler.CompileResult:
        """Choose the library and the number in the symbol, and then compile as numba does."""
        state = self.state
        is_entry = state.library is None  # `new_fragment` brings a library of its own
        if is_entry:
            state.library = _EntryLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        # A symbol includes `unique_id`, which numba takes from a counter. Two processes that fill
        # one cache could then give one symbol to two versions of a function, and a caller could be
        # linked to the wrong version. So make the id from what tells the versions apart.
        # If broken: `test_a_symbol_depends_on_the_types_alone` fails.
        version = f"{state.flags.no_cpython_wrapper} {state.args}"
        state.func_id.unique_id = int(cache.digest(version), 16)
        return super()._compile_bytecode()


class Fragment(NamedTuple):
    """What numba needs in order to type a call of a kernel, and to link it into the caller."""

    signature: Signature
    descriptor: FunctionDescriptor  # it has the symbol
    library: _FragmentLibrary


def new_fragment(
    function: Callable[..., Any], argument_types: ArgumentTypes, options: dict[str, object]
) -> Fragment:
    """Compile a fragment with these options of numba's, and save it in the cache."""
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, options | {"no_cpython_wrapper": True})
    flags.no_compile = True  # or numba would ask the library for machine code
    library = _new_library(function)
    result = compiler.compile_extra(
        cpu_target.typing_context,
        cpu_target.target_context,
        function,
        argument_types,
        return_type=None,
        flags=flags,
        locals={},
        library=library,
        pipeline_class=KernelCompiler,
    )
    library._ensure_finalized()
    descriptor = result.fndesc
    descriptor.typemap = descriptor.calltypes = None  # they cannot be pickled
    stored = (result.signature, descriptor, library._final_module.as_bitcode())
    cache.save(cache.path_for(function, argument_types, "fragment"), stored)
    return Fragment(result.signature, descriptor, library)


def stored_fragment(function: Callable[..., Any], argument_types: ArgumentTypes) -> Fragment | None:
    """Return the fragment that `new_fragment` saved, or None if the cache lacks it.

    If broken: every load counts as a miss, and `test_a_fragment_is_compiled_once` fails.
    """

    def rebuild(stored: tuple[Signature, FunctionDescriptor, bytes]) -> Fragment:
        signature, descriptor, bitcode = stored
        library = _new_library(function)
        library._final_module = llvm.parse_bitcode(bitcode)
        library._finalized = True
        return Fragment(signature, descriptor, library)

    return cache.load(cache.path_for(function, argument_types, "fragment"), rebuild)


def _new_library(function: Callable[..., Any]) -> _FragmentLibrary:
    return _FragmentLibrary(cpu_target.target_context.codegen(), function.__qualname__)

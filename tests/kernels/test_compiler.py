"""Our overrides of numba still take effect. Most would otherwise fail silently, by being slow."""

from typing import NamedTuple

import numpy as np
import pytest
from numba import types
from numba.core import codegen
from numba.core.compiler_lock import global_compiler_lock

from tdn_ray.kernels.compiler import cache, fragments, jit
from tdn_ray.kernels.compiler.bit_loop import each_bit
from tdn_ray.kernels.compiler.by_reference import by_reference
from tdn_ray.kernels.compiler.intrinsics import bit_count, bit_length, copy_items, lowest_bit
from tdn_ray.kernels.compiler.jit import bind, compile_ahead, entry, inline, kernel, progress

OVERRIDES = [
    (fragments._FragmentLibrary, "_optimize_functions"),
    (fragments._FragmentLibrary, "_optimize_final_module"),
    (fragments._FragmentLibrary, "_finalize_final_module"),
    (fragments._EntryLibrary, "_optimize_final_module"),
    (fragments.KernelCompiler, "_compile_bytecode"),
    (jit._Dispatcher, "get_call_template"),
    (jit._Dispatcher, "get_overload"),
    (jit._EntryCache, "load_overload"),
    (jit._EntryCache, "save_overload"),
]


class Chain(NamedTuple):
    """An entry that calls an `inline`, which calls a `kernel`."""

    top: object
    middle: object
    bottom: object


@by_reference
class TwoArrays(NamedTuple):
    left: np.ndarray
    right: np.ndarray

    def total(self):
        return self.left[0] + self.right[0]


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    def path_for(function, argument_types, suffix):
        return tmp_path / f"{function.__name__}.{cache.digest(str(argument_types))}.{suffix}"

    monkeypatch.setattr(cache, "path_for", path_for)


def new_chain():
    @kernel
    def bottom(numbers):
        return numbers[0] + 1

    @inline
    def middle(numbers):
        return 2 * bottom(numbers)

    @entry
    def top(numbers):
        return middle(numbers) + 3

    return Chain(top, middle, bottom)


def compiled_chain():
    chain = new_chain()
    assert chain.top(np.array([10])) == 25
    return chain


def fragment_of(function):
    [fragment] = function._fragments.values()
    return fragment


def library_of(compiled_entry):
    [result] = compiled_entry.overloads.values()
    return result.library


def test_numba_calls_each_override(monkeypatch):
    called = set()

    def watch(owner, name):
        method = getattr(owner, name)

        def watched(*arguments):
            called.add((owner, name))
            return method(*arguments)

        monkeypatch.setattr(owner, name, watched)

    for owner, name in OVERRIDES:
        watch(owner, name)
    compiled_chain()
    assert called == set(OVERRIDES)


def test_only_an_entry_is_optimised_and_becomes_machine_code():
    @inline
    def increment(number):
        return number + 1

    @kernel
    def double_next(number):
        return 2 * increment(number)

    @entry
    def top(number):
        return double_next(number)

    assert top(1) == 4
    inlined_symbol = fragment_of(increment).descriptor.mangled_name
    fragment = fragment_of(double_next)
    code = str(fragment.library.get_function(fragment.descriptor.mangled_name))
    assert inlined_symbol in code
    assert inlined_symbol not in library_of(top).get_llvm_str()
    assert not double_next.overloads
    assert not fragment.library.get_pointer_to_function(fragment.descriptor.mangled_name)


def test_an_entry_has_its_fragments_to_itself(monkeypatch):
    linkages = {}
    optimise = codegen.JITCodeLibrary._optimize_final_module

    def note_linkages(library):
        for function in library._final_module.functions:
            linkages[function.name] = function.linkage.name
        optimise(library)

    monkeypatch.setattr(codegen.JITCodeLibrary, "_optimize_final_module", note_linkages)
    chain = compiled_chain()
    assert linkages[fragment_of(chain.bottom).descriptor.mangled_name] == "internal"


def test_a_symbol_depends_on_the_types_alone():
    @kernel
    def first_left(arrays):
        return arrays.left[0]

    def symbol_for(dtype):
        argument_type = first_left.typeof_pyval(TwoArrays(np.zeros(1, dtype), np.zeros(1)))
        with global_compiler_lock:
            fragment = fragments.new_fragment(
                first_left.py_func, (argument_type,), first_left.targetoptions
            )
        return fragment.descriptor.mangled_name

    assert symbol_for(np.int32) == symbol_for(np.int32)
    assert symbol_for(np.int32) != symbol_for(np.int64)


def test_a_fragment_is_compiled_once():
    compile_ahead(new_chain().middle, np.array([10]))
    before = progress.kernels
    compiled_chain()
    assert progress.kernels - before == 1  # the entry


def test_progress_counts_entries_and_fragments():
    before = progress.kernels
    compiled_chain()
    assert progress.kernels - before == len(Chain._fields)


def test_one_fragment_serves_all_signed_integers_and_literals():
    @kernel
    def signed(number, is_negated):
        return -number if is_negated else number

    @entry
    def top(small):
        return signed(small[0], False) + signed(20, True) + signed(number=300, is_negated=False)

    assert top(np.array([1], np.int32)) == 281
    assert list(signed._fragments) == [(types.int64, types.boolean)]


def test_only_what_is_marked_inline_is_forced_inline():
    chain = compiled_chain()
    assert fragment_of(chain.middle).descriptor.inline
    assert not fragment_of(chain.bottom).descriptor.inline


def test_kernels_count_no_references():
    chain = compiled_chain()
    assert "NRT_" not in fragment_of(chain.middle).library.get_llvm_str()


def test_a_division_is_not_checked():
    @entry
    def divide(dividend, divisor):
        return dividend / divisor

    assert divide(1.0, 0.0) == np.inf


def test_a_named_tuple_is_passed_as_one_pointer():
    @kernel
    def total_of(arrays):
        return arrays.total()

    @entry
    def top(arrays):
        return total_of(arrays)

    assert top(TwoArrays(np.array([1]), np.array([2]))) == 3
    fragment = fragment_of(total_of)
    function = fragment.library.get_function(fragment.descriptor.mangled_name)
    passed = [each for each in function.arguments if each.name.startswith("arg.")]
    assert len(passed) == 1
    assert passed[0].type.is_pointer


def test_a_bound_entry_has_the_code_for_its_arguments():
    @entry
    def total_of(arrays):
        return arrays.total()

    whole = TwoArrays(np.array([1]), np.array([2]))
    fractional = TwoArrays(np.array([0.5]), np.array([2]))
    assert bind(total_of, whole)() == 3
    assert bind(total_of, fractional)() == 2.5


@pytest.mark.parametrize("word", [1, 0b101100, 2**62 + 2**40])
def test_operations_on_bits(word):
    @entry
    def figures_of(word):
        return lowest_bit(word), bit_length(word), bit_count(word)

    lowest = (word & -word).bit_length() - 1
    assert figures_of(word) == (lowest, word.bit_length(), word.bit_count())


@pytest.mark.parametrize("word", [0, 1, 0b101100, 2**62 + 2**40, -1])
def test_each_bit_gives_the_positions_of_the_ones(word):
    @entry
    def list_bits(word, positions):
        count = 0
        for bit in each_bit(word):
            positions[count] = bit
            count += 1
        return count

    positions = np.zeros(64, np.int64)
    count = list_bits(word, positions)
    assert positions[:count].tolist() == [bit for bit in range(64) if word >> bit & 1]


def test_copying_items():
    @entry
    def copy_two(target, source):
        copy_items(target, 1, source, 3, 2)

    target = np.zeros(4, np.int32)
    copy_two(target, np.arange(10, 16, dtype=np.int32))
    assert target.tolist() == [0, 13, 14, 0]

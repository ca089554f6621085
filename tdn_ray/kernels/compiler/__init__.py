"""How kernels are compiled and cached. Only this package extends numba's internals.

To write a kernel, you need the decorators in `jit.py`, and `by_reference`. The rest is for whoever
moves numba's pin in `pyproject.toml`.

An *entry* is a compiled function that Python calls. A *fragment* is a function compiled for other
kernels to call, for one set of argument types. Plain `numba.njit(cache=True)` could compile both,
but these overrides make the first run shorter, the calls cheaper and the cache safe:

- `jit.py` has our own dispatcher and compiler options. Kernels count no references, and one
  fragment serves every width of integer. `bind` spares a call the search for its machine code.
- `fragments.py` leaves each fragment as LLVM's code. Only entries are optimised as a whole and
  become machine code. It also gives a function the same symbol in every process.
- `by_reference.py` passes a named tuple of arrays as one pointer, and lets kernels call its
  methods.
- `cache.py` stores entries and fragments. numba's cache would not notice an edit to a callee in
  another file, and does not check for damage.
- `intrinsics.py` has a few machine operations that numba lacks, and `bit_loop.py` has a loop over
  the bits of a word.

When Python first calls an entry, its dispatcher looks in the cache. On a miss, numba types the
entry's body, and asks the dispatcher of each callee for a signature. That dispatcher loads or
compiles a fragment. numba then links the fragments into the entry, and optimises the whole.

To try a new numba, run `tests/kernels` first, with its slow tests, and then all the others. The
cache is keyed on numba's version, so it needs no clearing. A break shows in one of three ways:

- A private name has gone or takes other arguments. Then an import or the first compilation raises
  an error, and so does nearly every test.
- numba no longer calls an override, or ignores an option. Answers stay right, but compiling or
  running is slower. `tests/kernels/test_compiler.py` is there to catch this.
- numba has a new setting that changes the code. No test can know of it: look in the release notes
  for what `_CODE_SETTINGS` in `cache.py` lacks.

Beside each override, "If broken" names its symptom, or the test in `tests/kernels` that fails.
"""

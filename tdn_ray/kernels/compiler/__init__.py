"""How kernels are compiled and cached. Only this package extends numba's internals."""

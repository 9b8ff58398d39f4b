"""Decorators for kernels that only other kernels call, which compile sooner without wrappers."""

from shiftwatch._compile import kernel

part = kernel(allocates=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
inlined = kernel(allocates=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)

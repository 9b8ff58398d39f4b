"""Decorators for kernels that only other kernels call, which compile sooner without wrappers."""

from shiftwatch._compile import kernel

part = kernel(allocates=False)
inlined = kernel(allocates=False, forceinline=True)

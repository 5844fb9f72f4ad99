"""Arithmetic that is written for one option at a time, and compiled by Numba when it is first needed.

Importing this does not import Numba, so a vehicle never loads it.
"""

from offloading.compiled.kernels import compile_all, jitable, kernel
from offloading.compiled.records import Record, Records, Rows, dtype_of, from_bytes, table, zeros

__all__ = ["Record", "Records", "Rows", "compile_all", "dtype_of", "from_bytes", "jitable", "kernel", "table", "zeros"]

"""The Numba loops. Each is serial and releases the GIL; parallelism comes from tiles."""

"""A small compiler for kernels: a notation for vector code, compiling it, the cache, and calling the result."""

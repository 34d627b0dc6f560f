"""Single-threaded counting kernels on arrays.

Every kernel takes `samples`: the data first, then each random split with its weights already multiplied
by -alpha, as (n, 4) arrays of x, y, z, w. There is no periodic box here: the caller adds the images.
"""

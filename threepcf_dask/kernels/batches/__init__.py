"""The a_lm of a batch of primaries as one array, [primary, row, shell], and sums of their products.

Each step is a small kernel, so Python can join them for any tracers, line of sight and window. The rows are the
harmonics, and then the self terms: the sums of w^2 P_L along the line of sight.
"""

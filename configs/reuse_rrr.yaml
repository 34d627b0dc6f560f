# Other galaxies with the randoms of an earlier run. Its randoms, splits, seed, method and shells must be these.
data: {path: other_galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
method: direct
triangles:
  r: {min: 2, max: 30, bins: 8, spacing: log}
splits: 25                   # a number, since auto follows the size of the data
reuse_rrr: results/direct
output: results/other

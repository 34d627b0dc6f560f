# Direct counts of every triangle: exact in each bin, isosceles ones too.
# The cost grows as the sixth power of the largest side, so ask `threepcf plan` first.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
method: direct
triangles:
  r: {min: 2, max: 30, bins: 8, spacing: log}
output: results/direct

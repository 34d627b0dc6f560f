# The four-point function of both parities, with the 3PCF and xi from the same pass. See docs/fourpoint.md.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
statistic: fourpoint
ell_max: 5                   # one above the highest l that you will use. The default, 10, is far dearer.
triangles:
  r: {min: 20, max: 160, bins: 10}    # every three different shells: 120 triples, with 111 labels each
output: results/fourpoint

# Many mocks on one cluster: their mean, their covariance and the Hartlap factor.
data: {path: mocks/galaxies_*.fits}   # each file is one mock
randoms: {path: mocks/randoms.fits}
suite: {randoms: shared}              # or separate, with files whose wildcards match the same as the data's
cosmology: {Om0: 0.31}
ell_max: 4
triangles:
  r: {min: 20, max: 100, bins: 8}
keep_staged: false
output: results/suite

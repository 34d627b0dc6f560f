# Errors from resampling regions of the survey, in the same pass as the measurement.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
ell_max: 4
triangles:
  r: {min: 10, max: 50, bins: 4}
covariance:
  kind: jackknife   # or bootstrap, which also takes `samples`
  regions: 100      # more than the 50 values measured, and each well over twice the largest shell
output: results/jackknife

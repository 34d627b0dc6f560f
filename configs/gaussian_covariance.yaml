# A survey with the analytic covariance. `threepcf reduce --set` can also add one to a finished run.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
ell_max: 10
triangles:
  r: {min: 20, max: 150, bins: 13}
covariance:
  kind: gaussian
  power: pk.txt     # k in h/Mpc and the galaxies' P(k) in (Mpc/h)^3, without shot noise
  volume: 1.0e+9    # (Mpc/h)^3; leave this and the density out to estimate them from the catalogues
  density: 6.0e-4
output: results/gaussian

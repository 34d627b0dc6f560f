# A survey with the analytic covariance. `threepcf reduce --set` can also add one to a finished run.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
ell_max: 10
triangles:
  r: {min: 20, max: 150, bins: 13}
covariance:
  kind: gaussian
  power: pk.txt       # k in h/Mpc and the matter's P(k) in (Mpc/h)^3, at the survey's redshift
  bias: 2             # 1 if the table is the galaxies' own
  growth_rate: 0.76   # 0 for real space
output: results/gaussian

# A small survey on this machine. To try it, first make the catalogues:
#   threepcf mock lognormal --ra 0 10 --dec 0 10 --redshift 0.9 1.1 --output results/mock
data: {path: ../results/mock/data.fits}
randoms: {path: ../results/mock/randoms.fits}
cosmology: {Om0: 0.31}
ell_max: 6
triangles:
  r: {min: 10, max: 80, bins: 7}
precision: mixed      # float32 vectors: faster where neighbours are many, and far within the statistical error
keep_staged: false    # drop the sorted copy of the catalogues at the end
output: ../results/laptop
cluster:
  kind: local
  workers: 2          # by default, one for each core

# Euclid's first release on Slurm: one redshift bin of 2,500 square degrees. Set `queue` and `account` for your site.
# A forecast that needs no files:
#   threepcf plan configs/euclid_dr1.yaml --galaxies 9e5 --volume 1.3e9
data:
  path: dr1/galaxies.fits          # Euclid's layout needs no columns or weight
  select: (REDSHIFT >= 0.9) & (REDSHIFT < 1.1)
randoms:
  path: dr1/randoms_*.fits
  select: (REDSHIFT >= 0.9) & (REDSHIFT < 1.1)
cosmology: {Om0: 0.319}
ell_max: 10
triangles:
  r: {min: 20, max: 150, bins: 13}
window: mesh                       # or `splits: 25`, as in the paper, for over ten times the core-hours
output: results/dr1_z1             # on a file system that the nodes share
cluster:
  kind: slurm
  jobs: 1
  # These are dask-jobqueue's keys, for each job. They may also stand in ~/.config/dask/jobqueue.yaml.
  cores: 16
  memory: 24GB
  walltime: "01:00:00"
  # queue: normal
  # account: euclid
  # interface: ib0

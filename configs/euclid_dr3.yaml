# Euclid's final release on Slurm: 30 million galaxies and 1.5 billion randoms. Set `queue` and `account` for your site.
# A forecast that needs no files:
#   threepcf plan configs/euclid_dr3.yaml --galaxies 3e7 --volume 5e10
data: {path: dr3/galaxies.fits}
randoms: {path: dr3/randoms_*.fits}
cosmology: {Om0: 0.319}
ell_max: 10
triangles:
  r: {min: 20, max: 150, bins: 13}
window: mesh                       # or `splits: 25`, as in the paper, for over ten times the core-hours
keep_staged: false                 # the staged copy is 78 GB
output: results/dr3                # on a file system that the nodes share
cluster:
  kind: slurm
  jobs: 4                          # short jobs start sooner, and each one that expires is replaced
  cores: 32
  processes: 8
  memory: 48GB
  walltime: "01:00:00"
  local_directory: $TMPDIR
  # queue: normal
  # account: euclid
  # interface: ib0
  # job_script_prologue: [module load python]

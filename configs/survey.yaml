# A survey with its randoms: the multipoles of every triangle with sides from 20 to 150 Mpc/h.
# Paths are relative to this file. `threepcf inspect FILE` prints the block that reads your catalogue.
data:
  path: galaxies.fits
  columns: {ra: RA, dec: DEC, redshift: Z}  # optional where the names leave no doubt
  weight: WEIGHT * WEIGHT_FKP               # a column, arithmetic, or boss, eboss or desi
  select: (Z >= 0.9) & (Z < 1.1)
randoms:
  path: randoms_*.fits                      # a file, a list or a glob
  weight: WEIGHT * WEIGHT_FKP
  select: (Z >= 0.9) & (Z < 1.1)
cosmology: {Om0: 0.31}                      # flat; or a name such as Planck18
method: shd
ell_max: 10
triangles:
  r: {min: 20, max: 150, bins: 13}          # also `spacing: log`, or {edges: [...]}
splits: auto                                # each split of the randoms is at most twice the data
seed: 0                                     # of the splits
output: results/survey

# Tripolar multipoles in redshift space, around each galaxy's own line of sight. See docs/anisotropy.md.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
statistic: anisotropic
line_of_sight: primary       # the default in a survey. A periodic box takes x, y or z, and needs no randoms.
ell_max: 6                   # two above the highest l1 or l2 that you will use
triangles:
  r: {min: 20, max: 160, bins: 10}
output: results/anisotropic

# One configuration: two shells, and bins of the angle between them. The shells may be equal or overlap.
data: {path: galaxies.fits}
randoms: {path: randoms.fits}
cosmology: {Om0: 0.31}
method: shd                  # use direct where the third side can reach zero
ell_max: 20
triangles:
  r12: [17.5, 22.5]
  r13: [37.5, 42.5]
  parametrisation: costheta  # or theta, side
  bins: 20                   # or edges: [...]
reduced: true                # false skips the pair counts that Q needs
output: results/single

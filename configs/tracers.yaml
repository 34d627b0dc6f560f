# The cross-correlation of two tracers: an LRG with an ELG in each shell. See docs/tracers.md.
data: {select: 0.8 < Z < 1.1}      # keys that the tracers share
randoms: {select: 0.8 < Z < 1.1}
tracers:                           # each has `data` and `randoms`, or `parts`
  lrg: {data: {path: lrg.fits}, randoms: {path: lrg_ran.fits}}
  elg: {data: {path: elg.fits}, randoms: {path: elg_ran.fits}}
vertices: [lrg, elg, elg]          # the primary, shell 12 and shell 13
cosmology: {Om0: 0.31}
ell_max: 6
triangles:
  r: {min: 20, max: 150, bins: 13}
output: results/lrg_elg_elg

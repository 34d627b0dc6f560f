# A periodic simulation. With no randoms they are integrated out, which is far cheaper and adds no noise.
data:
  path: halos.h5
  columns: {position: pos}   # one vector column; or x, y and z
  units: {length: kpc/h}
  redshift_space: {redshift: 1.0, axis: z, velocity: vel}  # optional; km/s
cosmology: {Om0: 0.31}       # only for H(z) in the shift
box: 1000                    # one side or three, with any origin
ell_max: 10
triangles:
  r: {min: 20, max: 150, bins: 13}
output: results/box

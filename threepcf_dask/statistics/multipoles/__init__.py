"""The isotropic 3PCF by spherical harmonics (`method: shd`): edge-corrected multipoles, and triangles from them."""

"""The kernels of `window: mesh`, which docs/mesh.md describes."""

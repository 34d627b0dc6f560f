# Seconds for each study: shows that it runs, and proves nothing.
convergence: {box: 200, cell: 5, density: 6.0e-4}
"null":
  box: 170
  density: 2.0e-4
  grids: [{cell: 8, sigma8: 0.14}]
  mocks_per_grid: 4
  mocks_with_randoms: 3
  randoms: 2
splits:
  cell: 10
  splits: [25]
  samples:
    sparse: {box: 150, density: 1.0e-4, r: {min: 20, max: 50, bins: 3}}
edges:
  cell: 20
  r: {min: 20, max: 60, bins: 4}
  surveys:
    small: {degrees: 4, density: 3.0e-4, randoms: 2}
cost:
  box: 150
  density: 6.0e-4
  densities: [3.0e-4, 6.0e-4]
  boxes: [100, 150]
  ell_max: [5, 10]
  workers: [1, 2]
  workers_box: 300
errors:
  gaussian:
    shot noise: {box: 120, cell: 4, width: 3, density: 6.0e-4, mocks: 4, ell_max: 1, r: {min: 10, max: 30, bins: 2}}
  lognormal:
    degrees: 3
    cell: 10
    density: 6.0e-4
    randoms: 2
    mocks: 4
    resampled_mocks: 1
    regions: 8
    ell_max: 1
    r: {min: 10, max: 30, bins: 2}
mesh:
  r: {min: 0, max: 40, bins: 4}
  ell_max: 4
  noise: {side: 90, holes: [5], sets: 2}
  small: {r: [0, 10, 20, 30], sets: 2, primaries: 20}
  bias: {thickness: 80, probed: 40, probes: 100, holes: [[5]], xi: {box: 120, mocks: 1, cell: 6, density: 1.0e-3, grid: 2}}
anisotropy:
  boxes: 3
  surveys: 3
  box: 90
  degrees: 6
  ell_max: [2, 3]
tracers:
  boxes: 3
  surveys: 3
  independent: 3
  box: 90
  degrees: 6
fourpoint: {gaussian: 3, boxes: 3, surveys: 3, box: 100, degrees: 7, ell_max: [2, 3]}
subtraction: {side: 65, mocks: 3}
gaussian: {"two tracers": 4, "unlike parts, unclustered": 4}
resampling: {degrees: 10, regions: 6, surveys: {jackknife: 12, bootstrap: 12, parts: 12, tracers: 12, fourpoint: 12}}

# A few minutes for each study on two cores. Lengths are in Mpc/h, and `randoms` is their number for each galaxy.
convergence: {box: 1000, cell: 3, density: 6.0e-4}
"null":
  box: 220
  density: 6.0e-4
  grids: [{cell: 8, sigma8: 0.14}, {cell: 4, sigma8: 0.09}, {cell: 2, sigma8: 0.06}]
  mocks_per_grid: 200
  mocks_with_randoms: 40
  randoms: 4
splits:
  cell: 5
  splits: [10, 25, 50]
  samples:
    dense: {box: 170, density: 6.0e-4, r: {min: 20, max: 80, bins: 6}}
    sparse: {box: 300, density: 6.0e-5, r: {min: 20, max: 110, bins: 9}}
edges:
  cell: 8
  r: {min: 20, max: 150, bins: 13}
  surveys:
    small: {degrees: 12, density: 6.0e-4, randoms: 4}
    wide: {degrees: 50, density: 1.0e-4, randoms: 4}
cost:
  box: 500
  density: 6.0e-4
  densities: [2.0e-4, 6.0e-4, 1.2e-3, 2.4e-3]
  boxes: [250, 350, 500, 700]
  ell_max: [2, 5, 10, 20, 30]
  workers: [1, 2]
  workers_box: 350
errors:
  gaussian:
    shot noise: {box: 200, cell: 4, width: 3, density: 6.0e-4, mocks: 200, ell_max: 4, r: {min: 0, max: 40, bins: 4}}
    clustering: {box: 70, cell: 2, width: 3, density: 0.04, mocks: 200, ell_max: 2, r: {min: 2, max: 14, bins: 3}}
  lognormal:
    degrees: 8
    cell: 8
    density: 6.0e-4
    randoms: 4
    mocks: 80
    resampled_mocks: 40
    regions: 40
    ell_max: 4
    r: {min: 10, max: 40, bins: 3}
mesh:
  r: {min: 0, max: 150, bins: 15}
  ell_max: 10
  noise: {side: 260, holes: [3, 10], sets: 6}
  small: {r: [0, 10, 20, 30], sets: 24, primaries: 20}
  bias:
    thickness: 400
    probed: 300
    probes: 20000
    holes: [[3, 10], [1], [20]]
    xi: {box: 600, mocks: 3, cell: 4, density: 3.0e-3, grid: 2}
anisotropy:
  boxes: 400
  surveys: 100
  box: 250
  degrees: 16
  ell_max: [2, 3, 4, 6, 8]
tracers:
  boxes: 400
  surveys: 300
  independent: 100
  box: 250
  degrees: 16
fourpoint: {gaussian: 100, boxes: 400, surveys: 100, box: 160, degrees: 16, ell_max: [2, 3, 4, 6]}
subtraction: {side: 130, mocks: 24}
gaussian:  # mocks
  "4PCF, unclustered": 100
  "4PCF, Gaussian field": 100
  "tripolar, redshift space": 200
  "two tracers": 800
  "unlike parts, unclustered": 200
  "unlike parts, Gaussian field": 150
resampling:
  degrees: 20
  regions: 24
  surveys: {jackknife: 400, bootstrap: 200, parts: 200, tracers: 200, fourpoint: 200}

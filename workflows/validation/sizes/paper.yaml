# The paper's sizes, on Slurm: Euclid's first release at 0.9 < z < 1.1, which a box of 1,100 Mpc/h matches in volume.
# The mocks are made in the driver, which needs about 30 GB for the finest grid. Set `queue` and `account` in a copy.
cluster: {kind: slurm, jobs: 16, cores: 32, memory: 48GB, walltime: "02:00:00"}
convergence: {box: 1100, cell: 3, density: 6.0e-4}
"null":
  box: 1100
  density: 6.0e-4
  grids: [{cell: 8, sigma8: 0.14}, {cell: 4, sigma8: 0.09}, {cell: 2.2, sigma8: 0.06}]
  mocks_per_grid: 200
  mocks_with_randoms: 600  # their randoms take 600 GB
  randoms: 50
splits:
  cell: 5
  splits: [10, 25, 50]
  samples:
    dense: {box: 1100, density: 6.0e-4, r: {min: 20, max: 150, bins: 13}}
edges:
  cell: 8
  r: {min: 20, max: 150, bins: 13}
  surveys:
    DR1: {degrees: 51, density: 6.0e-4, randoms: 50}
cost:
  box: 500
  density: 2.0e-3
  densities: [1.0e-4, 3.0e-4, 1.0e-3, 3.0e-3, 1.0e-2]
  boxes: [250, 500, 1000, 2000]
  ell_max: [2, 5, 10, 20, 30]
  workers: [8, 16, 32, 64, 128]  # processes of four threads, eight to a job
  workers_box: 1100
errors:
  gaussian:
    shot noise: {box: 1100, cell: 4, width: 3, density: 6.0e-4, mocks: 600, ell_max: 4, r: {min: 20, max: 100, bins: 8}}
    clustering: {box: 200, cell: 2, width: 3, density: 0.04, mocks: 600, ell_max: 4, r: {min: 2, max: 22, bins: 5}}
  lognormal:
    degrees: 51
    cell: 8
    density: 6.0e-4
    randoms: 10
    mocks: 300
    resampled_mocks: 10
    regions: 100
    ell_max: 4
    r: {min: 20, max: 100, bins: 8}
mesh:                          # not in the paper. `bias` runs in the driver.
  r: {min: 0, max: 150, bins: 15}
  ell_max: 10
  noise: {side: 1000, holes: [3, 10], sets: 10}
  small: {r: [0, 10, 20, 30], sets: 24, primaries: 20}
  bias:
    thickness: 400
    probed: 600
    probes: 200000
    holes: [[3, 10], [1], [20]]
    xi: {box: 600, mocks: 20, cell: 4, density: 3.0e-3, grid: 2}
anisotropy:                    # this and the next are not in the paper
  boxes: 400
  surveys: 400
  box: 1000
  degrees: 51
  ell_max: [2, 3, 4, 6, 8, 10]
tracers:
  boxes: 400
  surveys: 400
  independent: 400
  box: 1000
  degrees: 51
fourpoint: {gaussian: 1000, boxes: 1000, surveys: 1000, box: 500, degrees: 40, ell_max: [2, 3, 4, 6]}
subtraction: {side: 390, mocks: 100}
gaussian:  # mocks
  "4PCF, unclustered": 2000
  "4PCF, Gaussian field": 2000
  "tripolar, redshift space": 2000
  "two tracers": 2000
  "unlike parts, unclustered": 2000
  "unlike parts, Gaussian field": 2000
resampling:                    # not in the paper. It runs in the driver.
  degrees: 28
  regions: 48
  surveys: {jackknife: 2000, bootstrap: 2000, parts: 2000, tracers: 2000, fourpoint: 2000}

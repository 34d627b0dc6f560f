"""Limits on what a run may ask for. Past them the refusal is immediate."""

MAX_ELL = 40
MAX_ELL_MIXED = 12  # above this a run uses double: the rounding error of a multipole grows steeply with l
MAX_ELL_ANISOTROPIC = 10
MAX_ANISOTROPIC_ROWS = 500_000  # every task stores a few times as many values
MAX_ELL_FOURPOINT = 10
MAX_FOURPOINT_SHELLS = 50
MAX_FOURPOINT_VALUES = 4_000_000  # in one task's partial counts
MAX_RESAMPLED_VALUES = 250_000_000  # of the 4PCF, in all regions' counts or in all samples
MAX_SHELLS = 200
MAX_DIRECT_SHELLS = 64
MAX_THIRD_BINS = 2000
MAX_OUTPUT_ROWS = 2_000_000
MAX_COVARIANCE_ROWS = 12_000
MAX_SPLITS = 10_000
MAX_PARTS = 100
MAX_MESH_CELLS = 64  # from a primary to the end of the largest shell
MAX_STENCIL = 40_000_000  # the cube of that, times the harmonics
MAX_REGIONS = 10_000
BOOTSTRAP_SAMPLES = 1000  # by default
MAX_TASKS = 200_000
MAX_EXPRESSION_LENGTH = 1000
MAX_EXPRESSION_DEPTH = 100
MAX_REDSHIFT = 20
MAX_CONFIG_BYTES = 1_000_000
MAX_CONFIG_VALUES = 100_000

# For clusters that use conda. From the top of a clone, on a file system that the nodes share:
#
#   conda env create --file deploy/environment.yml
name: threepcf
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14  # a new Python comes out before wheels for it do, and pip would then start a compiler
  - pip
  - pip:
      - --prefer-binary  # on an old system, an older wheel before the newest source
      - ..[hdf5]  # relative to this file

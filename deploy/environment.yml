# For clusters that use conda. From the top of a clone, on a file system that the nodes share:
#
#   conda env create --file deploy/environment.yml
name: threepcf
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - pip
  - pip:
      - ..[hdf5]  # relative to this file

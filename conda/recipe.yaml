# rattler-build build --recipe conda/recipe.yaml
package:
  name: windfill
  version: 0.1.0

source:
  path: ..

build:
  script:
    content: python -m pip install . --no-deps --no-build-isolation
    env:
      CXX: clang++  # for windfill/native
  python:
    version_independent: true  # the kernels are loaded with ctypes
    entry_points:
      - windfill = windfill.cli.main:main

requirements:
  build:
    - clangxx >=17
  host:
    - python 3.11.*
    - hatchling >=1.27
    - pip
  run:
    - python >=3.11
    - cartopy >=0.23
    - cdsapi >=0.7.7
    - dask-core >=2024.8
    - ecmwf-datastores-client >=0.4
    - matplotlib-base >=3.8
    - netcdf4 >=1.6
    - numpy >=1.26
    - pandas >=2.2
    - pillow >=10
    - pyproj >=3.6
    - python-calamine >=0.4
    - requests >=2.31
    - safetensors >=0.4
    - scipy >=1.13
    - pytorch >=2.4,<3
    - tqdm >=4.66
    - xarray >=2025.1
    - zarr >=2.18

tests:
  - script:
      - windfill demo
      - python -c "from windfill.native.library import library; assert library()"

about:
  summary: A full wind field, with honest uncertainty, from a few observations
  license: MIT
  license_file: LICENSE

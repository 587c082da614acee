# From a checkout: conda env create -f environment.yml && conda activate windfill
name: windfill
channels:
  - conda-forge
dependencies:
  - python >=3.11,<3.13
  - cartopy >=0.23
  - cdsapi >=0.7.7
  - dask-core >=2024.8
  - ecmwf-datastores-client >=0.4
  - matplotlib-base >=3.8
  - netcdf4 >=1.6
  - numpy >=1.26,<2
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
  # GRIB, GeoTIFF and clusters
  - cfgrib >=0.9.14
  - python-eccodes >=2.39
  - rasterio >=1.3
  - distributed >=2024.8
  # Training. pip builds escnn's dependencies, which need these compilers and the bounds on NumPy and Python above.
  - c-compiler
  - fortran-compiler
  - pip
  - pip:
      - .[train]

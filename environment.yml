# conda env create --file environment.yml && conda activate tomo-hpc && pip install --no-deps .
name: tomo-hpc
channels:
  - conda-forge
dependencies:
  - python >=3.10,<3.14
  - pip
  - setuptools >=64
  - openmpi
  - petsc=*=real*
  - petsc4py
  - h5py >=3.7
  - jinja2 >=3.1
  - matplotlib-base >=3.7
  - mpi4py >=3.1
  - numba >=0.60,<0.69
  - numpy >=1.24
  - pandas >=1.5
  - pillow >=9.4
  - pydantic >=2.10
  - pyyaml >=6
  - rich >=13
  - scipy >=1.12
  - xarray >=2023.1
  - pip:  # neither depends on MPI, and their wheels leave conda free to choose the Python
      - lasio>=0.30
      - segyio>=1.9.12

# DOLFINx from conda-forge, for machines that the wheel does not serve. From a clone:
#   conda env create -f environment.yml && conda activate mdfem
name: mdfem
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - mpich
  - mpi4py
  - c-compiler  # mdfem compiles its equations at run time
  # From conda rather than pip, so that they share DOLFINx's HDF5 and other native libraries.
  - h5py>=3.11
  - matplotlib-base>=3.9
  - meshio>=5.3.5,<5.4
  - nibabel>=5.2
  - numpy>=2
  - python-gmsh>=4.13
  - pyvista>=0.45
  - scipy>=1.13
  - pip
  - pip:
      - -e .  # without the fenicsx extra, which would overwrite conda's DOLFINx

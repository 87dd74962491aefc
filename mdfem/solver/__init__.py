"""How the equations are solved: kernels, Newton and Krylov methods, time steps. It knows no physiology."""

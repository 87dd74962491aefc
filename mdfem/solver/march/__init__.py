"""Takes many steps in one call of compiled code, for a point or a small mesh.

A step there is a few microseconds of arithmetic, and some hundred of Python. The loop
in C knows no law: it calls the model's own kernels, in the order of `Stepper.step`.
It leaves to that method any step that does not simply converge.

    march.h     what the two sides share; `library` compiles it and the files below
    control.c   the length of each step; `control` carries its state to and fro
    step.c      one step; `model` points it at a bound model's kernels and arrays
    band.c      LU on a line; `linear` lays out its matrix, or calls PETSc instead
    march.c     the loop; `march` runs it, and returns its log as `steps`
"""

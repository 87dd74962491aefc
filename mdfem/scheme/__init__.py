"""The laws as the equations of one time step: the paper's section 5, with flow.

build.py puts the parts together into a `System` (system.py), which the solver takes.

    slots.py, state.py, fields.py    the unknowns, the state they describe, its names
    membrane.py, outside.py          what each compartment gains at a point
    rows.py                          one equation for each unknown
    couplings.py, flow.py            transport between points
    gauges.py                        the zero of the potential and of the pressure
    budget.py                        the books of ions and free energy
    start.py, requirements.py        the state at t = 0, and what must hold there
"""

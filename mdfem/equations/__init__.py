"""The laws of Mori (2015), each written once, in UFL and SI. Numbers are the paper's.

    balances.py      (2.1) to (2.6)        conservation of volume and of ions
    transport.py     (2.7), (6.4), (6.5)   diffusion and drift within a compartment
    layer.py         (2.7)                 the same across a layer before a bath
    charge.py        (2.9) to (2.11)       the charge-capacitor relation
    flow.py          (2.12)                Darcy's law, term by term
    water.py         (2.13) to (2.16)      tension; osmotic pressure, (3.2) and (3.3)
    free_energy.py   (3.1), (3.4)          chemical potentials and the free energy
    reactions.py     not in the paper      mass action, and standard potentials

The fluxes across a membrane, (3.18) to (3.24), are in `mdfem.mechanisms`.

A law takes a `Site`: the state at one point, seen from one compartment.
`site.at(name)` looks from another one, and `site(parameter)` is a parameter's value.
Amounts are in mM of tissue, and charge in mM of unit charges, so without the factor F.
"""

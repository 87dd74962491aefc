"""The weak form and the energy functionals, as DOLFINx forms. Start at `weak_form`."""

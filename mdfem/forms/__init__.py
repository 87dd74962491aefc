"""The model as DOLFINx forms. `weak_form.py` is the place to start."""

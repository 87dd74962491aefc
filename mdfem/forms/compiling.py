"""Compiles forms into mdfem's cache, which is safe against kills and other jobs."""

import ufl

from mdfem.cache import form_options
from mdfem.parallel import Comm
from mdfem.runtime import dolfinx


def compiled(form: ufl.Form, comm: Comm) -> dolfinx.fem.Form:
    with form_options(comm.rank == 0) as jit:
        return dolfinx.fem.form(form, jit_options=jit)

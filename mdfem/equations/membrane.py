"""The former home of mdfem.scheme.membrane."""

from mdfem.scheme.membrane import Process, membrane_processes  # noqa: F401

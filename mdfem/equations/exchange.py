"""The former home of mdfem.scheme.outside."""

from mdfem.scheme.outside import Outside as Exchange  # noqa: F401

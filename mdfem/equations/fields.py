"""The former home of mdfem.scheme.fields."""

from mdfem.scheme.fields import *  # noqa: F403

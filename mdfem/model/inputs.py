"""The former home of `mdfem.schema.symbols`."""

from mdfem.schema.symbols import FaceDensity, RegionShare, Symbols

__all__ = ["FaceDensity", "RegionShare", "Symbols"]

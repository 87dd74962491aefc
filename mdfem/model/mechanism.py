"""What a membrane mechanism is: a flux, and the kinetics of the gates that it has."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator, model_validator

from mdfem.model.formula import Expr
from mdfem.model.site import Site
from mdfem.model.table import Table, merged, of_kind

WATER = "water"

# An ion's name or WATER, for this membrane; (compartment, ion) for the membrane of another compartment.
type Fluxes = Mapping[Any, Expr]


@dataclass(frozen=True)
class Gate:
    """A Hodgkin-Huxley gate: ds/dt = opening (1 - s) - closing s, with rates in 1/s."""

    name: str
    opening: Expr
    closing: Expr


@dataclass(frozen=True)
class Markov:
    """States whose occupancies sum to 1. `rates[a, b]` is the rate from state a to state b, in 1/s."""

    rates: Mapping[tuple[str, str], Expr]


class Mechanism(Table):
    """Anything that moves ions or water across a membrane. Subclass it and write `flux`."""

    kinds: ClassVar[dict[str, type[Table]]] = {}
    active: ClassVar[bool] = False  # it may move ions uphill, so it need not dissipate free energy
    at_rest: ClassVar[bool] = True  # it takes part when the rest state is sought
    preset: ClassVar[Mapping[str, Any]] = {}  # values that a ready-made mechanism starts from

    enabled: bool = True
    """Set it to false to leave an inherited mechanism out."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.kind = cls.__dict__.get("kind") or re.sub("(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower()
        if Mechanism.kinds.get(cls.kind, cls).__module__.startswith("mdfem.") and cls.kind in Mechanism.kinds:
            cls.kind = f"{cls.__module__}.{cls.kind}".lower()  # a user's class never replaces a built-in
        Mechanism.kinds[cls.kind] = cls

    @model_validator(mode="before")
    @classmethod
    def _start_from_preset(cls, keys: Any) -> Any:
        return merged(cls.preset, keys) if isinstance(keys, Mapping) else keys

    def flux(self, site: Site) -> Fluxes:
        """Outward flux per membrane area: mol/(m^2 s) by ion, and m/s under the key "water"."""
        raise NotImplementedError(f"{type(self).__name__} needs a method flux(self, site)")

    def kinetics(self, site: Site) -> Sequence[Gate | Markov]:
        """The gates whose values `flux` reads with `site.gate(name)`."""
        return ()

    def footprint(self, site: Site) -> Expr | None:
        """For a stimulus: a function of space that is positive where it acts."""
        return None

    def is_active(self) -> bool:
        return self.active


AnyMechanism = Annotated[Mechanism, PlainValidator(lambda value: of_kind(Mechanism, Mechanism.kinds, value))]

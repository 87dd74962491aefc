"""What a membrane mechanism is: a flux, and the kinetics of the gates that it has."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import wraps
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator, model_validator

from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.user_code import called, scalar
from mdfem.formulas.variables import current_scope, reading_in
from mdfem.model.names import CYCLES as CYCLES
from mdfem.model.names import WATER as WATER
from mdfem.model.site import Site
from mdfem.model.steep import Tamer
from mdfem.schema.table import Table, of_kind

# By an ion's name, WATER or CYCLES, for this membrane; and by (compartment, ion) for
# the membrane of another compartment.
type Fluxes = Mapping[Any, Expr]


@dataclass(frozen=True)
class Gate:
    """A Hodgkin-Huxley gate: ds/dt = opening (1 - s) - closing s, with rates in 1/s."""

    name: str
    opening: Expr
    closing: Expr


@dataclass(frozen=True)
class Markov:
    """States whose occupancies sum to 1. `rates[a, b]` is from a to b, in 1/s."""

    rates: Mapping[tuple[str, str], Expr]


class Mechanism(Table):
    """What moves ions or water across a membrane. Subclass it and write `flux`."""

    kinds: ClassVar[dict[str, type[Table]]] = {}
    active: ClassVar[bool] = False  # it may move ions uphill, and gain free energy
    at_rest: ClassVar[bool] = True  # it takes part when the rest state is sought

    enabled: bool = True
    """Set it to false to leave an inherited mechanism out."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.kind = cls.__dict__.get("kind") or re.sub(
            "(?<=[a-z])(?=[A-Z])", "-", cls.__name__
        )
        _register(cls, cls.kind.lower())
        if not _is_built_in(cls):
            for name, check in (
                ("flux", _fluxes),
                ("kinetics", _schemes),
                ("footprint", _footprint),
            ):
                if name in cls.__dict__:
                    setattr(cls, name, _guarded(cls.__dict__[name], check))
        for name, tame in (("flux", _tamed_fluxes), ("kinetics", _tamed_schemes)):
            if name in cls.__dict__:
                setattr(cls, name, _within_range(cls.__dict__[name], tame))

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_gates_known(cls, data: Any, handler: Any) -> Any:
        scope = current_scope()
        if scope is None or not isinstance(data, Mapping):
            return handler(data)
        gates = cls._gate_names(cls._with_preset(data)) if _is_built_in(cls) else None
        with reading_in(replace(scope, gates=gates)):
            return handler(data)

    @classmethod
    def _gate_names(cls, keys: Mapping[str, Any]) -> list[str]:
        """The gates that formulas may use, as far as unchecked keys tell."""
        return []

    def flux(self, site: Site) -> Fluxes:
        """Outward flux per membrane area: mol/(m^2 s) by ion, and m/s for "water"."""
        raise NotImplementedError(
            f"{type(self).__name__} needs a method flux(self, site)"
        )

    def kinetics(self, site: Site) -> Sequence[Gate | Markov]:
        """The gates whose values `flux` reads with `site.gate(name)`."""
        return ()

    def footprint(self, site: Site) -> Expr | None:
        """For a stimulus: a function of space that is positive where it acts."""
        return None

    def consumption(self) -> Mapping[str, float]:
        """What a cycle takes from inside the cells, by ion; negative for what it makes.

        `flux` then gives the cycles per area and time under the key "cycles".
        """
        return {}

    def is_active(self) -> bool:
        return self.active

    @classmethod
    def is_built_in(cls) -> bool:
        return _is_built_in(cls)


AnyMechanism = Annotated[
    Mechanism, PlainValidator(lambda value: of_kind(Mechanism, Mechanism.kinds, value))
]


def _is_built_in(mechanism: type) -> bool:
    return mechanism.__module__.startswith("mdfem.")


def _register(mechanism: type[Table], kind: str) -> None:
    """A user's class never takes the name of a built-in one, whichever comes first."""
    holder = Mechanism.kinds.get(kind)
    if holder is not None and _is_built_in(holder) != _is_built_in(mechanism):
        own, mechanism = sorted((holder, mechanism), key=_is_built_in)
        _register(own, f"{own.__module__}.{kind}".lower())
    mechanism.kind, Mechanism.kinds[kind] = kind, mechanism


def _guarded(
    method: Callable[..., Any], check: Callable[[Any], Any]
) -> Callable[..., Any]:
    return wraps(method)(lambda self, site: check(called(method, self, site)))


def _within_range(
    method: Callable[..., Any], tame: Callable[[Any, Tamer], Any]
) -> Callable[..., Any]:
    return wraps(method)(lambda self, site: tame(method(self, site), Tamer(site)))


def _tamed_fluxes(fluxes: Fluxes, tamer: Tamer) -> Fluxes:
    return {what: tamer.flux(flux) for what, flux in fluxes.items()}


def _tamed_schemes(
    schemes: Sequence[Gate | Markov], tamer: Tamer
) -> list[Gate | Markov]:
    tamed: list[Gate | Markov] = []
    for scheme in schemes:
        if isinstance(scheme, Gate):
            tamed.append(
                Gate(scheme.name, *tamer.gate_rates(scheme.opening, scheme.closing))
            )
        else:
            rates = tamer.rates(list(scheme.rates.values()))
            tamed.append(Markov(dict(zip(scheme.rates, rates, strict=True))))
    return tamed


def _is_pair(key: Any) -> bool:
    return (
        isinstance(key, tuple)
        and len(key) == 2
        and all(isinstance(part, str) for part in key)
    )


def _fluxes(fluxes: Any) -> Fluxes:
    if not isinstance(fluxes, Mapping) or not all(
        isinstance(key, str) or _is_pair(key) for key in fluxes
    ):
        raise InputError('flux must return a dictionary by ion, such as {"K": ...}')
    return {what: scalar(flux, f"the flux of {what}") for what, flux in fluxes.items()}


def _schemes(schemes: Any) -> list[Gate | Markov]:
    given = (
        called(list, schemes)
        if isinstance(schemes, Iterable) and not hasattr(schemes, "ufl_shape")
        else None
    )
    if given is None or not all(isinstance(scheme, Gate | Markov) for scheme in given):
        raise InputError("kinetics must return a list of mdfem.Gate and mdfem.Markov")
    return [
        _gate(scheme) if isinstance(scheme, Gate) else _markov(scheme)
        for scheme in given
    ]


def _gate(gate: Gate) -> Gate:
    if not (isinstance(gate.name, str) and gate.name.isidentifier()):
        raise InputError(
            "a Gate takes its name first, in letters, digits and _, "
            "and then its two rates"
        )
    return Gate(
        gate.name,
        *(
            scalar(rate, f"a rate of {gate.name}")
            for rate in (gate.opening, gate.closing)
        ),
    )


def _markov(scheme: Markov) -> Markov:
    pairs = list(scheme.rates) if isinstance(scheme.rates, Mapping) else []
    if not pairs or not all(
        _is_pair(p) and p[0] != p[1] and all(map(str.isidentifier, p)) for p in pairs
    ):
        raise InputError(
            "a Markov scheme takes rates by pairs of states, "
            'such as {("closed", "open"): ...}'
        )
    return Markov(
        {
            pair: scalar(rate, f"the rate of {pair}")
            for pair, rate in scheme.rates.items()
        }
    )


def _footprint(value: Any) -> Expr | None:
    return None if value is None else scalar(value, "the footprint")

"""Ready-made mechanisms.

Each is a general one with some keys filled in, which a case may override.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from mdfem.mechanisms import (
    Channel,
    InwardRectifier,
    Pump,
    TransmitterCycle,
    Transporter,
)

type _Preset = Mapping[str, Any]

_BOUND = (
    "(1 / (1 + (2.3 uM / Glu_out)^1.5))"  # share of NMDA receptors that hold glutamate
)


class SodiumPotassiumPump(Pump):
    """The Na/K ATPase with the affinities of Mori (2015): three Na out for two K in."""

    kind: ClassVar[str] = "na-k-pump"
    preset: ClassVar[_Preset] = {
        "stoichiometry": {"Na": 3, "K": -2},
        "half_saturation": {"Na": "7.7 mM", "K": "2 mM"},
    }


class Nkcc1(Transporter):
    """The Na-K-2Cl cotransporter."""

    preset: ClassVar[_Preset] = {"stoichiometry": {"Na": 1, "K": 1, "Cl": 2}}


class Kcc2(Transporter):
    """The K-Cl cotransporter."""

    preset: ClassVar[_Preset] = {"stoichiometry": {"K": 1, "Cl": 1}}


class Kir(InwardRectifier):
    """The inward rectifier for K, about the resting astrocyte of Halnes et al.
    (2013)."""

    preset: ClassVar[_Preset] = {
        "ion": "K",
        "reference_concentration": "3.082 mM",
        "reference_potential": "thermal_voltage * ln(3.082 / 99.959)",
    }


class TransientSodium(Channel):
    """The fast Na channel, m^3 h, with the rates that Tuttle et al. (2019) list."""

    preset: ClassVar[_Preset] = {
        "ions": {"Na": 1},
        "gates": {
            "m": {
                "power": 3,
                "opening": "1.28/ms / exprel(-(vm + 51.9 mV) / 4 mV)",
                "closing": "1.4/ms / exprel((vm + 24.89 mV) / 5 mV)",
            },
            "h": {
                "opening": "0.128/ms * exp(-(0.056 * vm/mV + 2.94))",
                "closing": "4/ms / (1 + exp(-(0.2 * vm/mV + 6)))",
            },
        },
    }


class Nmda(Channel):
    """The NMDA receptor of Tuttle et al. (2019): opened by Glu, blocked by Mg, and
    desensitising."""

    preset: ClassVar[_Preset] = {
        "ions": {"Na": "2/3", "K": "1/3"},
        "transitions": {
            "available -> d1": f"3.94/s * {_BOUND}",
            "d1 -> available": "1.94/s",
            "d1 -> d2": "0.0213/s",
            "d2 -> d1": "0.00277/s",
        },
        "open": f"available * {_BOUND} / (1 + 0.56 * exp(-0.062 * vm/mV))",
    }


class GlutamateCycle(TransmitterCycle):
    """Release and recycling of Glu, with the values of Tuttle et al. (2019).

    It belongs to the neurons.
    """

    preset: ClassVar[_Preset] = {
        "ion": "Glu",
        "glia": "glia",
        "release": "0.76e-3 * 50 mM/s",
        "release_peak": "8.66 mV",
        "release_width": "1 mV / sqrt(0.0044)",
        "half_saturation": "0.02299 mM",
        "uptake": "1 / 42 s",
        "neuronal_share": 0.1,
        "recycling": "1 / 84 s",
        "outside_ratio": 1e-3,
        "glial_ratio": 1e-3,
    }

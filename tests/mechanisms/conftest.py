"""A tissue of one point, in which each mechanism is clamped.

Concentrations are in mM, all else in SI.
"""

import numpy as np
import pytest

from mdfem import Case, load_case, voltage_clamp

VALENCES = {"Na": 1, "K": 1, "Cl": -1, "Ca": 2, "Glu": 0}


def by_ion(*concentrations):
    return dict(zip(VALENCES, concentrations, strict=True))


class Bench:
    F = 96485.33212
    RT = 8.314462618 * 300
    VT = RT / F
    z = VALENCES
    inside = by_ion(12.0, 125.0, 9.0, 1e-4, 10.0)
    glia = by_ion(15.0, 110.0, 20.0, 2e-4, 0.03)
    outside = by_ion(138.0, 6.0, 115.0, 1.5, 4e-3)
    volts = np.array([-0.11, -0.07, -0.02, 0.0, 0.035])
    osmotic = RT * (
        sum(inside.values()) + 50 / 0.5 - sum(outside.values()) - 1 / 0.2
    )  # inside less outside

    def __init__(self):
        def table(concentrations, immobile, **keys):
            given = {ion: f"{c} mM" for ion, c in concentrations.items()}
            return {
                "concentrations": given,
                "immobile": {"amount": f"{immobile} mM"},
                **keys,
            }

        def cell(concentrations, fraction, area):
            membrane = {"area": f"{area} / m", "capacitance": "1 uF/cm^2"}
            return table(
                concentrations,
                50,
                volume_fraction=fraction,
                voltage="-70 mV",
                membrane=membrane,
            )

        self.case = Case(
            temperature="300 K",
            ions={
                ion: {"valence": z, "diffusion": "1e-9 m^2/s"}
                for ion, z in VALENCES.items()
            },
            compartments={
                "neuron": cell(self.inside, 0.5, 6e5),
                "glia": cell(self.glia, 0.3, 9e5),
                "ecs": table(self.outside, 1),
            },
            initial={"rest": False},
            time={"end": "1 s"},
        )

    def with_mechanism(self, mechanism, changes=None):
        return load_case(
            self.case,
            {"compartments.neuron.mechanisms.it": mechanism} | (changes or {}),
        )

    def clamp(self, mechanism, protocol, samples=41, changes=None):
        return voltage_clamp(
            self.with_mechanism(mechanism, changes), "neuron.it", protocol, samples
        )

    def steady(self, mechanism, changes=None):
        """Each column after a long time at each of `volts`."""
        trace = self.clamp(mechanism, [(f"{v} V", 1e5) for v in self.volts], 2, changes)
        return {
            name.removesuffix("_mol_per_m2_s"): column[1::2]
            for name, column in trace.items()
        }

    def nernst(self, ion):
        return self.VT / self.z[ion] * np.log(self.outside[ion] / self.inside[ion])

    def ghk(self, ion, volts):
        """Flux per permeability, in the form of Hille's textbook."""
        u = self.z[ion] * np.asarray(volts) / self.VT
        safe = np.where(u == 0, 1, u)
        flux = (
            safe
            * (self.inside[ion] - self.outside[ion] * np.exp(-safe))
            / (1 - np.exp(-safe))
        )
        return np.where(u == 0, self.inside[ion] - self.outside[ion], flux)

    @staticmethod
    def same(found, expected, rtol=1e-9):
        """Fluxes are tiny in SI, so the absolute tolerance follows their size."""
        assert np.any(expected)
        np.testing.assert_allclose(
            found, expected, rtol=rtol, atol=1e-12 * np.max(np.abs(expected))
        )


@pytest.fixture(scope="session")
def bench():
    return Bench()

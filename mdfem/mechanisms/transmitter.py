"""Release and recycling of a neurotransmitter."""

from typing import Annotated, Any, ClassVar

import ufl

from mdfem.model.mechanism import Fluxes, Mechanism
from mdfem.model.site import Site
from mdfem.schema.parameters import Concentration, Rate, Share, Unit, Voltage
from mdfem.schema.table import CellName, IonName


class TransmitterCycle(Mechanism):
    """Neurons release a transmitter, neurons and glia take it up, and glia hand it
    back.

    The form is that of Tuttle, Riera Diaz and Mori (2019). Its rates are per tissue
    volume.
    """

    active: ClassVar[bool] = True

    ion: IonName
    """The transmitter."""
    glia: CellName
    """The compartment that recycles it."""
    release: Annotated[Any, Unit("mM/s", "not negative")]
    """Largest rate of release."""
    release_peak: Voltage
    """Voltage at which release is largest."""
    release_width: Annotated[Any, Unit("V", "positive")]
    """Release falls by a factor e at this distance from the peak."""
    half_saturation: Concentration
    """Neuronal concentration that halves release."""
    uptake: Rate
    """Rate of uptake from the extracellular space."""
    neuronal_share: Annotated[Any, Unit(sign="not negative", at_most=1)]
    """The share of uptake that goes to neurons."""
    recycling: Rate
    """Rate of return from glia to neurons."""
    outside_ratio: Share
    """Extracellular over glial concentration at rest."""
    glial_ratio: Share
    """Glial over neuronal concentration at rest."""

    def flux(self, site: Site) -> Fluxes:
        glia = site.at(self.glia)
        in_neurons, in_glia, outside = (
            site.inside(self.ion),
            glia.inside(self.ion),
            site.outside(self.ion),
        )
        tuning = ufl.exp(
            -(
                ((site.voltage - site(self.release_peak)) / site(self.release_width))
                ** 2
            )
        )
        release = (
            site(self.release)
            * tuning
            * in_neurons
            / (in_neurons + site(self.half_saturation))
        )
        share, uptake = site(self.neuronal_share), site(self.uptake)
        outside_ratio, glial_ratio = site(self.outside_ratio), site(self.glial_ratio)
        into_neurons = (
            share * uptake * (outside - outside_ratio * glial_ratio * in_neurons)
        )
        into_glia = (1 - share) * uptake * (outside - outside_ratio * in_glia)
        # The return crosses both membranes at once, so the extracellular space sees
        # none of it.
        returned = site(self.recycling) * (in_glia - glial_ratio * in_neurons)
        return {
            self.ion: (release - into_neurons - returned) / site.area,
            (self.glia, self.ion): (returned - into_glia) / glia.area,
        }

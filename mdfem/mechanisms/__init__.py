"""The membrane mechanisms that come with mdfem.

Each is a small class that returns UFL.
"""

from mdfem.mechanisms.channels import Channel, InwardRectifier, Leak
from mdfem.mechanisms.stimuli import Current, Stimulus
from mdfem.mechanisms.transmitter import TransmitterCycle
from mdfem.mechanisms.transporters import GivenFlux, Pump, Transporter
from mdfem.mechanisms.water import Water

__all__ = [
    "Channel",
    "Current",
    "GivenFlux",
    "InwardRectifier",
    "Leak",
    "Pump",
    "Stimulus",
    "TransmitterCycle",
    "Transporter",
    "Water",
]

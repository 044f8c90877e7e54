"""Fleet-wide radio planning for ChirpStack LoRaWAN networks."""

__version__ = "0.1.0"

"""Virtual Class A devices, gateways and the air between them, speaking LoRaWAN 1.0.3."""

"""The batch simulator, and a virtual network that speaks real LoRaWAN."""

"""The one radio model: airtime, regions, link budget, energy and MAC command bytes."""

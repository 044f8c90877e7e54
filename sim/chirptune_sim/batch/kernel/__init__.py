"""The event loop that Numba compiles, and the flat records that it works on."""

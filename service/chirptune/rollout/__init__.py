"""From a plan to confirmed settings, without losing a device."""

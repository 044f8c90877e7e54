"""From the broker into the store, on every worker."""

import sys


def plugin() -> None:
    """Print the ADR plugin for ChirpStack v4."""
    from chirptune.chirpstack.plugin import plugin_source

    sys.stdout.write(plugin_source())

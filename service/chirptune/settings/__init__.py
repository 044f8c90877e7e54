"""The service's settings: `CHIRPTUNE_*` variables over a TOML file."""

from chirptune.settings.model import Settings, load_settings

__all__ = ["Settings", "load_settings"]

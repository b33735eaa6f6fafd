"""The daemon's settings: their types and defaults, and the YAML file that holds them."""

from opmd.config.settings import CameraSettings, Settings, load_settings
from opmd.config.yaml_file import ConfigError

__all__ = ["CameraSettings", "ConfigError", "Settings", "load_settings"]

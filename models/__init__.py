"""Plugins that build semi-Markov decision processes, and the model files that describe them."""

from smdp.models.conformance import ConformanceError, check_plugin
from smdp.models.plugin import Plugin, Report
from smdp.models.registry import from_settings, installed, load, plugin_class
from smdp.models.settings.files import read_settings

__all__ = [
    "ConformanceError",
    "Plugin",
    "Report",
    "check_plugin",
    "from_settings",
    "installed",
    "load",
    "plugin_class",
    "read_settings",
]

"""Plugins that build SMDPs."""

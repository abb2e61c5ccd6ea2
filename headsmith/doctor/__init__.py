"""Checks of an installation and its settings, each with its remedy. None downloads anything."""

"""Turns measured pulse responses into a device part."""

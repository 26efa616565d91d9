"""Finds a good chip for a network and a device, from runs that a sweep's workers make."""

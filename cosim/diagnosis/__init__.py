"""Measures why a chip loses accuracy: by layer, by cause, and by what mends it."""

"""The files that users write, read into frozen, typed settings."""

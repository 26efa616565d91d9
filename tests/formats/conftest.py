from tests.checkpoint.helpers import undrawn

__all__ = ["undrawn"]

"""What sets a real array apart from an ideal one. A tile with no effect on uses none of this."""

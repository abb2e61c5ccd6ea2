"""Files as bytes, to arrays and back."""

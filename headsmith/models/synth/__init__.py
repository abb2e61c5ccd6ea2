"""Synthetic people, and labelled pictures of them."""

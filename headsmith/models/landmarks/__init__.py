"""Faces, landmarks and masks from MediaPipe's models."""

"""Registration: a raw scan in, the head model's mesh on its surface out."""

"""DECA (Feng et al. 2021): heads from photos in one pass of a network."""

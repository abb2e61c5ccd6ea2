"""The masked, progressively grown GAN of Shamai et al. 2019, on textures and geometry images."""

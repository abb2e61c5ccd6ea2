"""The skull under the face: SCULPTOR (Qiu et al. 2022)."""

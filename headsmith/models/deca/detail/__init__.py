"""DECA's detail: folds that follow the expression (Feng et al. 2021, 4.2 and 4.3)."""

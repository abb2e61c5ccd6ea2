"""What a photo shows of its skin: folds and lines, and patches that are sharp enough for pores."""

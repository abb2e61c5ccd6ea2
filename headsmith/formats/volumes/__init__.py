"""CT volumes: DICOM series and NIfTI files, on one kind of grid."""

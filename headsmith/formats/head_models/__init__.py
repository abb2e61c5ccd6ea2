"""The files of other projects' head models: ICT-FaceKit, FLAME and GNM."""

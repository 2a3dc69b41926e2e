"""From k-space lines to maps: noise, coils, column split, solvers and assembly."""

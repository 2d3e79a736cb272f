"""One pair at a time: the map between the correlation of normals and that of the output."""

"""Edge elements on curved triangles, for plan views whose interfaces do not all run along the axes."""

"""Where the surface is nearest, its curvatures there, and what those alone say of Pf."""

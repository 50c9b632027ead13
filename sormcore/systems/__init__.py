"""Systems of failure modes: each mode by itself, their intersections, and what the design points say."""

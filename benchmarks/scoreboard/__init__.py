"""How well `solve` does on every problem with a known Pf, and whether a change has made it worse."""

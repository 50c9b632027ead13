"""How variables depend on one another: each kind maps independent normals u to their normal scores z."""

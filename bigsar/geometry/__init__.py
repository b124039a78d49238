"""The radar's parameters, the bands that are processed, and where the platform and its targets lie."""

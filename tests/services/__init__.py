"""Real servers, started on loopback with dummy keys."""

"""The echo model of spotlight phase history."""

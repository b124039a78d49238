"""Files that people type."""

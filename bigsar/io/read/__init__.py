"""Opening any source as a lazy Dataset. `formats` has the table of readers."""

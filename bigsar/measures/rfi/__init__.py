"""Radio-frequency interference (RFI): finding it in time and frequency, and taking it out."""

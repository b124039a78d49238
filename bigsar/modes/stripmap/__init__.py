"""Stripmap echoes, from one receiver or several, imaged in zero-Doppler geometry."""

"""TOPS: bursts of pulses, over each of which the beam is steered forward."""

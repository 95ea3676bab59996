"""Smooth integration from one instant to the next, by the method that suits the model."""

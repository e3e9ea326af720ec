"""The parts of the exact verdict on one network, which grid/nyquist.py puts together."""

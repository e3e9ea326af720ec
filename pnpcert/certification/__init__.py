"""From a device and a standard to a certificate; baselines and gates."""

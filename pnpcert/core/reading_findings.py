"""What there is to say of how a scan file was read. A certificate stores these."""

"""Standards, certificates and proofs as files."""

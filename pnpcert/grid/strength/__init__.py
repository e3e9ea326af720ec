"""The certificate of a whole network, from the signed strengths of its elements."""

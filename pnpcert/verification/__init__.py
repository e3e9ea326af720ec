"""Rechecking stored files, also those of earlier releases."""

"""A network: its model, its case files, its power flow and its verdict."""

"""Power-flow cases: from an operator's file to tables, and from tables to passive branches."""

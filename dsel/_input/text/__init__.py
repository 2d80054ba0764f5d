"""Text files: from bytes to a grid of fields, and from that to a header and typed columns."""

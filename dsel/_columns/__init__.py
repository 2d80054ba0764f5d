"""From a table to blocks of codes: here, on a device, on disk or on a cluster."""

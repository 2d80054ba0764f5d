"""From a table to blocks of codes, wherever its columns are: in memory, on a device, on disk, or on a cluster."""

"""The primitives that the array API lacks, one module per array library. Private."""

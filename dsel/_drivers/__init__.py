"""The public functions. They supply the loop, the random numbers and the columns."""

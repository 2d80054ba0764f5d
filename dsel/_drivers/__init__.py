"""The drivers, which give the method its loop, its random numbers and its columns, and record what it finds."""

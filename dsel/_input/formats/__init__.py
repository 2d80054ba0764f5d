"""The file formats. Each has a module that reads it, and `registry` lists them all."""

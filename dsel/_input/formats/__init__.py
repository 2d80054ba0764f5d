"""The file formats. Each has a module that defines its `FORMAT`, and `registry.FORMATS` lists them all."""

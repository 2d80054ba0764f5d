"""What a format says about its own class and its own IDs."""


class Conventions:
    """A format's rules for the class and the IDs."""

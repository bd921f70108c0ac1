"""The product on the box. It never imports hil."""

__version__ = "0.1.0"

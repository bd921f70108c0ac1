"""The product on the box. It never imports hil."""

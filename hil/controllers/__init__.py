"""What can feed a simulated plant: the product, and the yardsticks that it is measured by."""

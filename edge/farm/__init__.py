"""The stages that a plant gains with a gas holder or with controlled streams.

docs/farm-reference.md describes them. The core loads this package only for such a plant.
"""

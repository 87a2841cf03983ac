"""Models and factories: arrays in, estimates out."""

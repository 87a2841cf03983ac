"""Framework adapters, observables, scaling, twirling and light cones."""

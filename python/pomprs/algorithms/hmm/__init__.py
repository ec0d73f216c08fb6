"""Models on a grid of states, where sums take the place of particles."""

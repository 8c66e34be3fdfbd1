"""Training events for the multivertex finder, made from pools of simulated collisions."""

"""The full fit of vertices whose tracks are known: covariances, refits and impact parameters."""

"""Sets the simulator beside published results. Nothing that simulates imports this."""

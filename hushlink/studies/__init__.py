"""Monte Carlo studies: the equations of the live nodes, batched over runs."""

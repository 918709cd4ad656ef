"""Private: optimal control programs, the batched kernel and its cvxpy reference."""

"""One module a tool. Each has `run(problem, job)` and runs in a process of its own."""

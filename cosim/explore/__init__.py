"""Architecture exploration: sweeps and searches over scenarios, and their Pareto fronts."""

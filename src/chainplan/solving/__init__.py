"""What every method is built with: compilation, HiGHS, stopping rules, random numbers and child processes."""

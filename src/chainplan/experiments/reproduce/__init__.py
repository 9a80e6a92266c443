"""The evaluations of five papers, run again with our methods beside theirs. One file declares each paper."""

"""What the operating system gives and takes: signals, files, memory, cores and the log."""

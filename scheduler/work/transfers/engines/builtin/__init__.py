"""The built-in engine, which reads from any store and writes to any other."""
